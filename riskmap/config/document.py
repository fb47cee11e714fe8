"""YAML text to plain data that remembers its lines.

A plain scalar stays text, and the schema turns it into what its key needs. So `1e-3` is a number where a
number belongs, and `NO`, `0042` and `2024-01-31` keep their spelling where a name does.
"""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from riskmap.errors import InputError
from riskmap.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES

KeyPath = tuple[str | int, ...]

NULLS = {"", "~", "null", "Null", "NULL"}
MERGE_KEY = "<<"
# Comments, quoted text, brackets, and the spaces that YAML may give a meaning to.
_TOKENS = re.compile(
    r"""(?<!\S)#.*|(?<![^\s,\[{])(?:'[^'\n]*'|"[^"\n]*")|[\[\]{}]"""
    r"|(?P<spaces>^[ \xa0]*(?:-[ \xa0]+)+|(?:^|(?<=[:,]))[ \xa0]+|\xa0(?=#|\r?$))",
    re.MULTILINE,
)


@dataclass
class Document:
    """The content of a config as mappings, lists and text, and the line of each key."""

    content: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)


def read_document(path: Path) -> Document:
    """Read a config file, whichever Unicode encoding it has."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the config {path}: {error.strerror}. Check the path, or write a config with "
            "`riskmap init DATA`."
        ) from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(
            f"The config {path} is over the limit of {MAX_CONFIG_BYTES:,} bytes. "
            "If it is a data file, give it with --data."
        )
    return parse_document(_plain_spacing(_decode(raw, path)), str(path))


def _plain_spacing(text: str) -> str:
    """Text pasted from a web page or an email has no-break spaces. Those within a name or a path stay."""
    depth = 0

    def mended(token: re.Match[str]) -> str:
        nonlocal depth
        if token[0] in ("[", "{"):
            depth += 1
        elif token[0] in ("]", "}"):
            depth -= 1
        is_in_name = depth <= 0 and text[token.start() - 1 : token.start()] == ","
        return token[0].replace("\xa0", " ") if token["spaces"] and not is_in_name else token[0]

    return _TOKENS.sub(mended, text)


def as_written(value: Any, keys: KeyPath = ()) -> Any:
    """Give a copy of a config from Python, made of what a file would give: mappings, lists and text."""
    if len(keys) > MAX_CONFIG_DEPTH:
        raise InputError(f"The config is nested deeper than {MAX_CONFIG_DEPTH} levels. Does it hold itself?")
    if isinstance(value, Mapping):
        return {str(as_written(key)): as_written(inner, (*keys, str(key))) for key, inner in value.items()}
    if hasattr(value, "to_string") and hasattr(value, "to_wkt"):  # A CRS of pyproj or rasterio.
        return value.to_string()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", True):
        items = sorted(value, key=str) if isinstance(value, Set) else value
        return [as_written(item, (*keys, index)) for index, item in enumerate(items)]
    return None if value is None else str(value)


def parse_document(text: str, origin: str) -> Document:
    """Parse YAML text. `origin` is how messages call it, such as a file name or a flag."""
    try:
        _check_depth(text, origin)
        root = yaml.compose(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain_syntax(error, origin)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{origin}, line {line}: a control character, so this is not a YAML config. "
            "Remove it, or give a data file with --data."
        ) from None
    builder = _DocumentBuilder(origin)
    return Document(None if root is None else builder.build(root, ()), builder.lines)


class _Loader(yaml.BaseLoader):
    def scan_to_next_token(self) -> None:
        """YAML allows tabs between tokens, though not as indentation. PyYAML allows neither."""
        super().scan_to_next_token()
        while self.peek() == "\t" and (self.flow_level or not self.allow_simple_key or self._blank_ahead()):
            self.forward()
            super().scan_to_next_token()

    def _blank_ahead(self) -> bool:
        ahead = 0
        while self.peek(ahead) in " \t":
            ahead += 1
        return self.peek(ahead) in "#\r\n\0"


def _decode(raw: bytes, path: Path) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the config is not UTF-8 text. Save it as UTF-8, "
            "or give a data file with --data."
        ) from None


def _check_depth(text: str, origin: str) -> None:
    """Refuse deep nesting before the text is composed, since composing recurses."""
    depth = 0
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_CONFIG_DEPTH and event.start_mark:
            raise _too_deep(origin, event.start_mark.line + 1)


def _too_deep(origin: str, line: int) -> InputError:
    return InputError(
        f"{origin}, line {line}: nested deeper than the limit of {MAX_CONFIG_DEPTH} levels. "
        "Look for stray brackets, or an alias inside its own anchor."
    )


def _explain_syntax(error: yaml.MarkedYAMLError, origin: str) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    problem = ", ".join(part for part in (error.context, error.problem) if part)
    if error.context_mark and error.context_mark.line + 1 != line:
        problem += f" (it begins on line {error.context_mark.line + 1})"
    if "'\\t'" in problem:
        advice = "Indent with spaces, not tabs."
    elif "escape" in problem:
        advice = "Write a Windows path in single quotes, or with forward slashes."
    else:
        advice = "Check the indentation and brackets, and quote text that holds a colon."
    return f"{origin}, line {line}: not valid YAML: {problem}. {advice}"


class _DocumentBuilder:
    """Turns PyYAML's nodes into plain data, and notes the line of each key."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.lines: dict[KeyPath, int] = {}
        self.values = 0

    def build(self, node: yaml.Node, keys: KeyPath) -> Any:
        line = node.start_mark.line + 1
        self.lines.setdefault(keys, line)
        self.values += 1
        if len(keys) > MAX_CONFIG_DEPTH:
            raise _too_deep(self.origin, line)
        if self.values > MAX_CONFIG_VALUES:
            raise InputError(
                f"{self.origin}, line {line}: the config holds over {MAX_CONFIG_VALUES:,} values, "
                "counting each use of an alias. Shorten it."
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*keys, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return None if node.style is None and node.value in NULLS else node.value

    def _mapping(self, node: yaml.MappingNode, keys: KeyPath) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            line = key_node.start_mark.line + 1
            if not isinstance(key, str):
                raise InputError(f"{self.origin}, line {line}: a key must be a name. Check the brackets.")
            here = (*keys, key)
            if key in entries:
                raise InputError(
                    f"{self.origin}, line {line}: {dotted(here)} is given twice (first on line "
                    f"{self.lines[here]}). Keep one of them."
                )
            self.lines[here] = line
            entries[key] = self.build(value_node, here)
        if isinstance(entries.get(MERGE_KEY), dict):
            merged = entries.pop(MERGE_KEY)
            return {**merged, **entries}
        return entries


def dotted(keys: KeyPath) -> str:
    """Spell a path of keys as in `data.stations.key`. Positions in lists are left out."""
    return ".".join(key for key in keys if isinstance(key, str))
