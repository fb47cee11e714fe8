"""The schema as a flat table of keys, for messages, path handling and the reference page."""

from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from riskmap.config.document import KeyPath
from riskmap.config.schema import Config


def section_of(field: FieldInfo) -> type[BaseModel] | None:
    kinds = (field.annotation, *get_args(field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def holds_path(field: FieldInfo) -> bool:
    return Path in (field.annotation, *get_args(field.annotation))


def _walk(section: type[BaseModel], keys: KeyPath) -> Iterator[tuple[KeyPath, FieldInfo]]:
    for name, field in section.model_fields.items():
        yield (*keys, name), field
        if inner := section_of(field):
            yield from _walk(inner, (*keys, name))


FIELDS = dict(_walk(Config, ()))


def input_paths(config: Config) -> list[Path]:
    """Every file that the config names for reading."""
    paths = []
    for keys in FIELDS.keys() - {("output", "directory")}:
        value: object = config
        for key in keys:
            value = getattr(value, str(key), None)
        if isinstance(value, Path):
            paths.append(value)
    return paths
