"""Bytes to text. A code page cannot be known for sure, so a guess at one is always reported."""

import codecs
import re
from collections.abc import Iterator
from itertools import filterfalse, islice
from pathlib import Path

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.files import CHUNK_BYTES, chunks, count_line_ends
from riskmap.formats.sources import Source
from riskmap.messages import say

LINES_SAMPLED = 10_000

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
# As cp1252, Polish has signs inside words, and Czech and its neighbours have š or ž beside è, ì or ø.
_CENTRAL_EUROPEAN = re.compile(r"(?s)[^\W\dmM][³¹¿Ÿ][a-zóê]|^(?=.*[šžŠŽ])(?=.*[èìøÈÌØ])")


def text_blocks(path: Path, encoding: str) -> Iterator[list[str]]:
    """The lines with their ends, a block at a time."""
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        while lines := file.readlines(CHUNK_BYTES):
            yield [line.replace("\ufeff", "") for line in lines]


def find_encoding(path: Path, source: Source) -> str:
    """The file's encoding. A guess at a code page gets a note."""
    start = next(chunks(path), b"")
    marked = next((name for marks, name in _BYTE_ORDER_MARKS.items() if start.startswith(marks)), None)
    encoding = marked or source.encoding or _unmarked_utf16(start)
    line = _first_invalid_line(path, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding:
        raise InputError(
            f"{source.path.name}, line {line}: the text is not valid {encoding}. Save the file as UTF-8, or "
            f"set {source.section}.encoding to the right one."
        )
    with path.open(encoding="latin-1") as file:
        sample = "".join(islice(filterfalse(str.isascii, file), LINES_SAMPLED)).encode("latin-1")
    encoding = guess_code_page(sample)
    text = sample.decode(encoding, errors="replace")
    note_code_page(f"{source.path.name}, line {line}", text, encoding, source)
    return encoding


def _first_invalid_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks(path):
            decoder.decode(chunk)
            line += count_line_ends(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return line + count_line_ends(getattr(error, "object", b"")[: getattr(error, "start", 0)])
    return None


def guess_code_page(content: bytes) -> str:
    """Western European unless that gives no words, since detectors are unreliable on a few accents."""
    words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", content)[:10_000]
    if 2 * sum(map(is_utf8, words)) > len(words):
        return "utf-8"  # With a few damaged bytes.
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", b" ".join(words)))) > sum(map(len, words)) / 3:
        from charset_normalizer import from_bytes

        lines = [line for line in content.splitlines() if not line.isascii()][:1000]
        if best := from_bytes(b"\n".join(lines), cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1250" if _CENTRAL_EUROPEAN.search(b" ".join(words).decode("cp1252", "replace")) else "cp1252"


def is_utf8(content: bytes) -> bool:
    return content.decode(errors="ignore").encode() == content


def note_code_page(place: str, text: str, encoding: str, source: Source) -> None:
    example = re.search(r"[A-Za-z]{0,15}[^\x00-\x7f]\w{0,15}", text)
    say(
        Code.ENCODING,
        f"{place}: the encoding is in doubt. The text is read as {encoding}, as in "
        f"{example and example[0]!r}. Set {source.section}.encoding to confirm or correct that.",
    )


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:400]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and start.count(0) < 1.1 * len(high_bytes):
            return name
    return None
