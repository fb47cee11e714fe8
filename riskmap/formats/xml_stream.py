"""Chosen elements of an XML file, one at a time, so that the whole tree is never held."""

import codecs
import re
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from riskmap.errors import InputError
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.files import chunks
from riskmap.formats.sources import Source

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


class FoundElement(NamedTuple):
    """An element that was asked for, and where it stands."""

    line: int
    """This is the line on which it ends."""
    parents: tuple[Element, ...]
    """These are the elements around it, outermost first. Of their finished children, only `name` is kept."""
    element: Element


class XmlStream:
    """An XML file whose tags are read without their prefixes.

    ElementTree's own parser would refuse the prefixes that ArcGIS leaves undeclared.
    """

    def __init__(self, path: Path, source: Source) -> None:
        if not source.encoding and (declared := _DECLARED.match(next(chunks(path)))):
            with suppress(LookupError):
                source = source.model_copy(update={"encoding": codecs.lookup(declared[1].decode()).name})
        self._path = path
        self._file = source.path.name
        self._encoding = find_encoding(path, source)

    def elements(self, tags: Container[str]) -> Iterator[FoundElement]:
        """Yield each element that has one of these tags, in the order in which they end."""
        parser = expat.ParserCreate()
        builder = TreeBuilder()
        parents: list[Element] = []
        found = []
        open_wanted_count = 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal open_wanted_count
            _, _, without_prefix = tag.rpartition(":")
            parents.append(builder.start(without_prefix, attributes))
            if without_prefix in tags:
                open_wanted_count += 1

        def end(_: str) -> None:
            nonlocal open_wanted_count
            element = builder.end(parents.pop().tag)
            if not parents:
                return
            is_wanted = element.tag in tags
            if is_wanted:
                open_wanted_count -= 1
                found.append(FoundElement(parser.CurrentLineNumber, tuple(parents), element))
            # The rest is taken out of the tree, so that looking for a name does not pass every style.
            is_still_needed = not is_wanted and (open_wanted_count > 0 or element.tag == "name")
            if not is_still_needed:
                del parents[-1][-1]

        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = builder.data
        parser.buffer_text = True
        try:
            for number, lines in enumerate(text_blocks(self._path, self._encoding)):
                text = "".join(lines)
                # XML allows no space before its declaration, but some programs write it.
                parser.Parse(text.lstrip() if number == 0 else text)
                yield from found
                found.clear()
            is_final = True  # Expat takes no keywords.
            parser.Parse("", is_final)
            yield from found
        except expat.ExpatError as error:
            raise InputError(
                f"{self._file} is not valid XML ({error}). Get a whole copy, or export it again."
            ) from None
