"""Decoding a file's bytes. A code page cannot be known for sure, so a guess at one is always reported."""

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

# A code page is guessed from at most so many lines and words that are not plain ASCII.
LINES_SAMPLED = 10_000
WORDS_SAMPLED = 10_000
LINES_FOR_DETECTOR = 1000
# In UTF-16, most Latin letters have a high byte of zero, and few have a low byte of zero.
UTF16_BYTES_SAMPLED = 400
UTF16_MIN_ZERO_HIGH_BYTES = 0.6
UTF16_MAX_ZEROS_PER_LETTER = 1.1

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
    """Yield the file's lines, with their line ends, a block of them at a time."""
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        while lines := file.readlines(CHUNK_BYTES):
            yield [line.replace("\ufeff", "") for line in lines]


def find_encoding(path: Path, source: Source) -> str:
    """Return the encoding of the file at `path`. A guess at a code page gets a note."""
    start = next(chunks(path), b"")
    marked = next((name for marks, name in _BYTE_ORDER_MARKS.items() if start.startswith(marks)), None)
    known = marked or source.encoding or _unmarked_utf16(start)
    bad_line = _first_invalid_line(path, known or "utf-8")
    if bad_line is None:
        return known or "utf-8"
    if known:
        raise InputError(
            f"{source.path.name}, line {bad_line}: the text is not valid {known}. Save the file as UTF-8, or "
            f"set {source.section}.encoding to the right one."
        )
    # Latin-1 hands over the bytes as they are.
    with path.open(encoding="latin-1") as file:
        accented_lines = islice(filterfalse(str.isascii, file), LINES_SAMPLED)
        sample = "".join(accented_lines).encode("latin-1")
    guess = guess_code_page(sample)
    note_code_page(f"{source.path.name}, line {bad_line}", sample.decode(guess, "replace"), guess, source)
    return guess


def _first_invalid_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks(path):
            decoder.decode(chunk)
            line += count_line_ends(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + count_line_ends(error.object[: error.start])
    except UnicodeError:  # A missing byte-order mark has no position.
        return line
    return None


def guess_code_page(content: bytes) -> str:
    """Return the likeliest encoding of bytes that are not valid UTF-8.

    Detectors are unreliable on a few accents, so one is asked only if the words are not in Latin letters.
    """
    accented_words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", content)[:WORDS_SAMPLED]
    if sum(map(is_utf8, accented_words)) > len(accented_words) / 2:
        return "utf-8"  # Only a few bytes are damaged.
    joined = b" ".join(accented_words)
    # Latin letters seldom have three accents in a row, but other scripts have nothing else.
    bytes_in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", joined)))
    if bytes_in_runs > sum(map(len, accented_words)) / 3:
        from charset_normalizer import from_bytes

        lines = [line for line in content.splitlines() if not line.isascii()][:LINES_FOR_DETECTOR]
        if best := from_bytes(b"\n".join(lines), cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1250" if _CENTRAL_EUROPEAN.search(joined.decode("cp1252", "replace")) else "cp1252"


def is_utf8(content: bytes) -> bool:
    """Tell whether the bytes are valid UTF-8."""
    return content.decode(errors="ignore").encode() == content


def note_code_page(place: str, text: str, encoding: str, source: Source) -> None:
    """Say that the `encoding` at `place` is a guess, and show a word of the `text` as it was read."""
    example = re.search(r"[A-Za-z]{0,15}[^\x00-\x7f]\w{0,15}", text)
    say(
        Code.ENCODING,
        f"{place}: the encoding is in doubt. The text is read as {encoding}, as in "
        f"{example and example[0]!r}. Set {source.section}.encoding to confirm or correct that.",
    )


def _unmarked_utf16(content: bytes) -> str | None:
    """Return the kind of UTF-16 that bytes without a byte-order mark seem to be in, if any."""
    start = content[:UTF16_BYTES_SAMPLED]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        letters = len(high_bytes)
        is_mostly_latin = high_bytes.count(0) > UTF16_MIN_ZERO_HIGH_BYTES * letters
        if is_mostly_latin and start.count(0) < UTF16_MAX_ZEROS_PER_LETTER * letters:
            return name
    return None
