"""A config file, with the command line's overrides on top."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from riskmap.config.document import (
    NULLS,
    Document,
    KeyPath,
    as_written,
    dotted,
    parse_document,
    read_document,
)
from riskmap.config.keys import field_at, holds_path
from riskmap.config.messages import explain
from riskmap.config.schema import Config
from riskmap.errors import InputError
from riskmap.limits import MAX_CONFIG_DEPTH


@dataclass(frozen=True)
class Override:
    """A value for one key, and the `flag` that gave it."""

    keys: KeyPath
    value: Any
    flag: str

    @classmethod
    def parse(cls, assignment: str) -> Self:
        """Make one from `key.path=value`. Only lists, mappings and quoted text are read as YAML."""
        key, equals, text = (part.strip() for part in assignment.partition("="))
        keys = tuple(key.split("."))
        if not (equals and all(keys) and len(keys) <= MAX_CONFIG_DEPTH):
            raise InputError(f"--set {assignment}: write it as key.path=value, such as bootstrap.B=2000.")
        flag = f"--set {key}"
        if text.startswith(("[", "{", "'", '"')):
            return cls(keys, parse_document(text, flag).content, flag)
        return cls(keys, None if text in NULLS else text, flag)


def load_config(given: Path | Mapping[str, Any] | None, overrides: Iterable[Override] = ()) -> Config:
    """Give the checked config of a file or a mapping, with the overrides applied.

    Paths in a file are relative to it. Those in a mapping or an override are relative to the working
    directory.
    """
    path = given if isinstance(given, Path) else None
    document = read_document(path) if path else Document(as_written(given))
    if not isinstance(document.content, dict | None):
        raise InputError(
            f"{path} is not a config, which has lines such as `thresholds: [100]`. "
            "If it is a data file, give it with --data, or write a config with `riskmap init`."
        )
    folder = path.parent if path else Path()
    content = _normalise(document.content or {}, (), folder)
    origins = {keys: f"{path}, line {line}" for keys, line in document.lines.items()}
    for override in overrides:
        _assign(content, override.keys, _normalise(override.value, override.keys, Path()))
        origins = _with_origin(origins, override)
    content = _without_blanks(content, ())
    if isinstance(output := content.setdefault("output", {}), dict):
        output.setdefault("directory", _absolute(folder, "out"))
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        raise InputError(explain(error, content, origins)) from None


def _with_origin(origins: dict[KeyPath, str], override: Override) -> dict[KeyPath, str]:
    """Give the places that messages name, with the flag in place of the lines that it overrides."""
    depth = len(override.keys)
    kept = {keys: place for keys, place in origins.items() if keys[:depth] != override.keys}
    return {override.keys[:end]: override.flag for end in range(1, depth + 1)} | kept


def _normalise(value: Any, keys: KeyPath, folder: Path) -> Any:
    """Spell out `mask: FILE` as `mask: {path: FILE}`, and make paths absolute."""
    if isinstance(value, str) and field_at((*keys, "path")):
        value = {"path": value}
    if isinstance(value, dict):
        return {key: _normalise(inner, (*keys, key), folder) for key, inner in value.items()}
    if isinstance(value, str) and (field := field_at(keys)) and holds_path(field):
        if not value:  # An unset shell variable must not mean "this folder".
            raise InputError(f"{dotted(keys)} is empty. Give a path, or leave the setting out.")
        return _absolute(folder, value)
    return value


def _absolute(folder: Path, text: str) -> Path:
    """A link keeps its own name, which tells the format and finds a shapefile's other parts."""
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text):
        raise InputError(
            f"The path {text!r} holds a control character. In double quotes a backslash starts an escape: "
            "use single quotes or forward slashes."
        )
    path = folder / os.path.expanduser(text)  # noqa: PTH111  (Path's version raises without a home)
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _assign(content: dict, keys: KeyPath, value: Any) -> None:
    section = content
    for key in keys[:-1]:
        if not isinstance(section.get(key), dict):
            section[key] = {}
        section = section[key]
    section[keys[-1]] = value


def _without_blanks(content: dict, keys: KeyPath) -> dict:
    """A known key with nothing after it takes its default."""
    return {
        key: _without_blanks(value, (*keys, key)) if isinstance(value, dict) else value
        for key, value in content.items()
        if value is not None or not field_at((*keys, key))
    }
