"""The schema as a flat table of keys, for messages, path handling and the reference page."""

from collections.abc import Iterator
from pathlib import Path
from typing import get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from riskmap.config.document import KeyPath
from riskmap.config.schema import Config

ANY_NAME = "NAME"
"""Stands for a key that the user chooses, as in covariates.NAME.path."""


def section_of(field: FieldInfo) -> type[BaseModel] | None:
    """Give the model of the keys below a field, or None if it holds a plain value."""
    kinds = (field.annotation, *get_args(field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def holds_path(field: FieldInfo) -> bool:
    """Tell whether a field names a file or a folder."""
    return Path in (field.annotation, *get_args(field.annotation))


def _walk(section: type[BaseModel], keys: KeyPath) -> Iterator[tuple[KeyPath, FieldInfo]]:
    for name, field in section.model_fields.items():
        yield (*keys, name), field
        if (inner := section_of(field)) and get_origin(field.annotation) is dict:
            yield (*keys, name, ANY_NAME), field
            yield from _walk(inner, (*keys, name, ANY_NAME))
        elif inner:
            yield from _walk(inner, (*keys, name))


FIELDS = dict(_walk(Config, ()))


def in_schema(keys: KeyPath) -> KeyPath:
    """Give the keys as `FIELDS` has them, with `ANY_NAME` for a name that the user chose.

    >>> in_schema(("covariates", "elevation", "band"))
    ('covariates', 'NAME', 'band')
    """
    general: KeyPath = ()
    for key in keys:
        general += (ANY_NAME if (*general, ANY_NAME) in FIELDS else key,)
    return general


def field_at(keys: KeyPath) -> FieldInfo | None:
    """Give the field that these keys lead to, or None if the schema has none."""
    return FIELDS.get(in_schema(keys))


def input_paths(config: Config) -> list[Path]:
    """Give every file that the config names for reading."""
    return list(_paths_in(config.model_dump(exclude={"output": {"directory"}})))


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    for inner in value.values() if isinstance(value, dict) else ():
        yield from _paths_in(inner)
