"""Chosen elements of an XML file, one at a time, so that the whole tree is never held."""

import codecs
import re
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from riskmap.errors import InputError
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.files import chunks
from riskmap.formats.sources import Source

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


class XmlStream:
    """Tags lose their prefixes. ElementTree's own parser would refuse those that ArcGIS leaves undeclared."""

    def __init__(self, path: Path, source: Source) -> None:
        if not source.encoding and (declared := _DECLARED.match(next(chunks(path)))):
            with suppress(LookupError):
                source = source.model_copy(update={"encoding": codecs.lookup(declared[1].decode()).name})
        self._path, self._file = path, source.path.name
        self._encoding = find_encoding(path, source)

    def elements(self, tags: Container[str]) -> Iterator[tuple[int, tuple[Element, ...], Element]]:
        """Each with the line on which it ends, and the elements around it, outermost first.

        Those keep no finished child but their name, so that looking for it does not pass every style.
        """
        parser, builder = expat.ParserCreate(), TreeBuilder()
        parents: list[Element] = []
        found = []
        open_chosen = 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal open_chosen
            parents.append(builder.start(tag.rpartition(":")[2], attributes))
            open_chosen += parents[-1].tag in tags

        def end(_: str) -> None:
            nonlocal open_chosen
            element = builder.end(parents.pop().tag)
            if not parents:
                return
            if element.tag in tags:
                open_chosen -= 1
                found.append((parser.CurrentLineNumber, tuple(parents), element))
            if element.tag in tags or not (open_chosen or element.tag == "name"):
                del parents[-1][-1]

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.buffer_text = builder.data, True
        try:
            for number, lines in enumerate(text_blocks(self._path, self._encoding)):
                parser.Parse("".join(lines) if number else "".join(lines).lstrip())
                yield from found
                found.clear()
            parser.Parse("", True)
            yield from found
        except expat.ExpatError as error:
            raise InputError(
                f"{self._file} is not valid XML ({error}). Get a whole copy, or export it again."
            ) from None
