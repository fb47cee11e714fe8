"""Settings as a user would write them, for messages and for the config that `init` writes."""

import json
import re
from collections.abc import Mapping
from typing import Any

from riskmap.codes import Code
from riskmap.config.document import NULLS
from riskmap.config.schema import label
from riskmap.errors import Fix, InputError
from riskmap.formats.columns import fold
from riskmap.messages import say


def advise(code: Code, text: str, reason: str, *, is_sure: bool = False, **settings: Any) -> None:
    """Say the text with its `Fix`. `{setting}` at its end is spelled out as the first of the settings."""
    say(code, _with_setting(text, settings), fix=Fix(settings, reason, is_sure=is_sure))


def refusal(text: str, reason: str, *, is_sure: bool = False, **settings: Any) -> InputError:
    """Give the error to raise, with its text and `Fix` as in `advise`.

    >>> refusal("Choose one, as in {setting}.", "lead or zinc", where={"Analyte": "Lead"})
    InputError('Choose one, as in data.where: {Analyte: Lead}.')
    """
    return InputError(_with_setting(text, settings), fix=Fix(settings, reason, is_sure=is_sure))


def _with_setting(text: str, settings: dict[str, Any]) -> str:
    key, value = next(iter(settings.items()))
    return f"data.{key}: {as_yaml(value)}".join(text.rsplit("{setting}", 1))


def extended(given: Mapping[str, Any], advised: Mapping[str, Any]) -> dict[str, Any]:
    """Give a setting such as `where` with the `advised` entries added.

    Whoever pastes it must not lose those that they had.
    """
    kept = {key: value for key, value in given.items() if fold(key) not in map(fold, advised)}
    return kept | dict(advised)


def as_yaml(value: object) -> str:
    """Spell a value as YAML on one line, with quotes only where they are needed.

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
