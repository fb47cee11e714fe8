"""What the cells of HTML tables say, also where their writer has not escaped texts such as <LoQ.

An HTML parser takes every "<" before a letter for the start of a tag, and drops all up to the next ">".
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.entities import html5

_TABLE_TAGS = {"table", "thead", "tbody", "tfoot", "tr", "td", "th", "caption", "colgroup", "col"}
_LINE_TAGS = _TABLE_TAGS | {"br", "hr", "p", "div", "center", "pre", "blockquote", "img"}
_LINE_TAGS |= {"ul", "ol", "li", "dl", "dt", "dd", "h1", "h2", "h3", "h4", "h5", "h6"}
_SCRIPT_MARKS = {"sup": "^", "sub": "_"}
_KNOWN_TAGS = _LINE_TAGS | {*_SCRIPT_MARKS, "a", "b", "i", "u", "em", "strong", "font", "span", "nobr", "wbr"}
# These stay in the text, so that a number that was struck out cannot pass for a valid one.
_STRIKING_TAGS = {"s", "strike", "del"}

_UNSEEN = re.compile(r"<!--.*?-->|<(script|style)\b.*?</\1\s*>", re.IGNORECASE | re.DOTALL)
# A quote that is never closed must not swallow the cells after it.
_QUOTED = "|".join(rf"=\s*{quote}(?:(?!</?t[dhr]\b)[^{quote}])*{quote}" for quote in "\"'")
_TAG = re.compile(
    rf"<(?P<slash>/?)(?P<name>[a-z][\w:-]*)(?P<attributes>[\s/](?:{_QUOTED}|[^<>])*+)?>", re.IGNORECASE
)
_END_TAG = re.compile(r"</([\w:-]+)")
_ENTITY = re.compile(r"&(#\w+;?|\w+;|[a-zA-Z]+)")

_Piece = tuple[str, str]
"""A tag, such as "td" or "/td", and the text between it and the next."""


@dataclass
class _OpenTable:
    """A table whose end has not been read yet, with the row and the cell that are open in it, if any."""

    row: list[list[_Piece]] | None = None
    cell: list[_Piece] | None = None
    content: list[_Piece] = field(default_factory=list)


def table_rows(markup: str) -> list[list[str]]:
    """Return the rows of all tables, nested ones too, in the order in which they start.

    >>> table_rows("<table><tr><td>lead<td><b><LoQ</b><tr><td>germs<td>10<sup>3</sup></table>")
    [['lead', '<LoQ'], ['germs', '10^3']]
    """
    rows: list[list[list[_Piece]]] = []
    # The innermost table comes last. The first one takes the cells that stand outside any table.
    tables = [_OpenTable()]
    for tag, text in _pieces(markup):
        if tag == "table":
            tables.append(_OpenTable())
        elif tag == "/table" and len(tables) > 1:
            inner = tables.pop()
            outer = tables[-1]
            # In the first cell of a row, a table is only layout. In a later one, it is a field's value.
            if outer.cell is not None and len(outer.row or ()) > 1:
                outer.cell += inner.content
        elif tag in ("tr", "/tr", "/table"):
            tables[-1].row = None
            tables[-1].cell = None
        elif tag in ("/td", "/th"):
            tables[-1].cell = None
        table = tables[-1]
        if tag in ("td", "th"):
            if table.row is None:
                table.row = []
                rows.append(table.row)
            table.cell = []
            table.row.append(table.cell)
        table.content.append((tag, text))
        if table.cell is not None:
            table.cell.append((tag, text))
    return [[_joined(cell) for cell in row] for row in rows]


def plain_text(markup: str) -> str:
    """Return what the markup says, without its tags."""
    return _joined(list(_pieces(markup)))


def _pieces(markup: str) -> Iterator[_Piece]:
    markup = _UNSEEN.sub("", markup)
    closed_names = set(_END_TAG.findall(markup.lower()))
    tag = ""
    start = 0
    for found in _TAG.finditer(markup):
        if _is_markup(found, closed_names):
            yield tag, _unescaped(markup[start : found.start()])
            tag = found["slash"] + found["name"].lower()
            start = found.end()
    yield tag, _unescaped(markup[start:])


def _is_markup(found: re.Match[str], closed_names: set[str]) -> bool:
    """Tell a real tag from text that looks like one, such as <Null> or the middle of "a<b and c>d"."""
    name = found["name"].lower()
    attributes = (found["attributes"] or "").strip()
    if name in _TABLE_TAGS:
        return True
    has_bare_words = bool(attributes.strip("/")) and "=" not in attributes
    if has_bare_words or name in _STRIKING_TAGS:
        return False
    return name in _KNOWN_TAGS or name in closed_names or attributes.endswith("/")


def _unescaped(text: str) -> str:
    """Only whole names are entities. `html.unescape` would find &not in "dates&notes"."""

    def character(entity: re.Match[str]) -> str:
        return html.unescape(entity[0]) if entity[1] in html5 or entity[1].startswith("#") else entity[0]

    return _ENTITY.sub(character, text) if "&" in text else text


def _joined(pieces: list[_Piece]) -> str:
    """Texts that markup keeps apart stay apart, so that two numbers never become one."""
    said = ""
    for index, (tag, text) in enumerate(pieces):
        if tag.lstrip("/") in _LINE_TAGS:
            said = said.rstrip() + "\n"
            text = text.lstrip()
        elif tag in _SCRIPT_MARKS and not _is_part_of_word(said, pieces[index:]):
            said += _SCRIPT_MARKS[tag]
        elif tag in ("/sup", "/sub") and text[:1].isdigit():
            said += "\n"
        said += text
    return said.strip()


def _is_part_of_word(before: str, pieces: list[_Piece]) -> bool:
    """Tell whether the raised or lowered text that starts `pieces` is like that in m3, NO3 or 137Cs."""
    if before.strip():
        return before.rstrip()[-1].isalpha() or before.endswith(("(", "["))
    after = next((text for tag, text in pieces if tag.startswith("/su")), "")
    return after[:1].isalpha()
