"""Settings as a user would write them, for messages and for the config that `init` writes."""

import json
import re

from riskmap.config.document import NULLS
from riskmap.config.schema import label
from riskmap.errors import Fix


def spelled(fix: Fix) -> str:
    """Its first setting, as a message names it.

    >>> spelled(Fix({"where": {"Analyte": "Lead"}}, "choose one"))
    'data.where: {Analyte: Lead}'
    """
    key, value = next(iter(fix.settings.items()))
    return f"data.{key}: {as_yaml(value)}"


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
