"""The attributes that ArcGIS and others write into a placemark's description, as an HTML table."""

from xml.etree.ElementTree import Element, tostring

from riskmap.formats.html_cells import plain_text, table_rows


def described_fields(description: Element) -> dict[str, str]:
    """Return the text of each field in a description's table, by name.

    The table has a row for each field, or else a row of names above one row of values.
    """
    has_table_elements = description.find(".//tr") is not None
    markup = _as_markup(description) if has_table_elements else description.text or ""
    rows = table_rows(markup)
    # A table of two by two cells is taken to have a row for each field.
    has_names_above = len(rows) == 2 and len(rows[0]) == len(rows[1]) > 2
    if has_names_above:
        pairs = list(zip(*rows, strict=True))
    else:
        pairs = [(row[0].rstrip(": "), row[1]) for row in rows if len(row) == 2 and row[0]]
    # A name that comes twice keeps both of its texts, since nothing tells which is meant.
    texts: dict[str, list[str]] = {}
    for name, text in pairs:
        texts.setdefault(name, []).append(text)
    return {name: "\n".join(filter(None, dict.fromkeys(found))) for name, found in texts.items()}


def whole_text(element: Element | None) -> str:
    """Return all the text in an element. Its own `text` would stop at the first tag inside it."""
    if element is None:
        return ""
    return plain_text(_as_markup(element)) if len(element) else element.text or ""


def _as_markup(element: Element) -> str:
    return tostring(element, encoding="unicode")
