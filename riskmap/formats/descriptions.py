"""The attributes that ArcGIS and others write into a placemark's description, as an HTML table."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element


def described_fields(description: Element) -> dict[str, str]:
    """The table has a row for each field, or a row of names above one of values."""
    rows = [["".join(cell.itertext()).strip() for cell in row] for row in description.iter("tr")]
    if "<t" in (description.text or "").lower():
        rows = _TableRows(description.text or "").rows
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) > 2:
        return dict(zip(*rows, strict=True))
    return {row[0].rstrip(": "): row[1] for row in rows if len(row) == 2 and row[0]}


class _TableRows(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._in_cell = False
        self.feed(re.sub(r"<(?=[\d.,= ]|[A-Z]{2,3}<|Null>)", "&lt;", html))  # Such as <0.5, <LOD and <Null>.
        self.close()
        self.rows = [[cell.strip() for cell in row] for row in self.rows]

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
            self._in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data
