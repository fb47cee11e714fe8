"""Messages that carry the settings they speak of, so that `init` can write what a run would ask for."""

import json
import re
from collections.abc import Mapping
from typing import Any, Self

from riskmap.config.document import NULLS
from riskmap.config.schema import label
from riskmap.formats.columns import fold


class Advice(str):
    """A note, a warning or the text of an InputError."""

    settings: dict[str, Any]
    """By key under `data`."""
    reason: str
    """A few words for a comment beside them."""
    is_sure: bool
    """If not, the settings are an example, and the choice is the user's."""

    @classmethod
    def of(cls, text: str, reason: str, *, is_sure: bool = False, **settings: Any) -> Self:
        """`{setting}` at the end of the text is spelled out as the first of the settings."""
        key, value = next(iter(settings.items()))
        advice = cls(f"data.{key}: {as_yaml(value)}".join(text.rsplit("{setting}", 1)))
        advice.settings, advice.reason, advice.is_sure = settings, reason, is_sure
        return advice


def extended(given: Mapping[str, Any], advised: Mapping[str, Any]) -> dict[str, Any]:
    """A setting such as `where` with more entries. Whoever pastes it must not lose those that they had."""
    kept = {key: value for key, value in given.items() if fold(key) not in map(fold, advised)}
    return kept | dict(advised)


def as_yaml(value: object) -> str:
    """
    >>> print(as_yaml({"T": 0.0, "-10": ["<10", "null"]}))
    {T: 0, "-10": ["<10", "null"]}
    """
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return label(value)
    text = str(value)
    is_plain = re.fullmatch(r"[\w./][\w./-]*(:\d+)?", text) and text not in NULLS
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())
