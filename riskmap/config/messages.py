"""Pydantic's findings as sentences that give the line, the key and the way out."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from riskmap.config.document import KeyPath, dotted
from riskmap.config.keys import ANY_NAME, FIELDS, field_at, in_schema

MAX_FINDINGS = 10
LONGEST_SHOWN = 60
SUGGESTIONS_NAMED = 3
# How alike a key must be to be suggested, from 0 to 1. It takes more if the very name is known elsewhere.
ALIKE = 0.6
VERY_ALIKE = 0.8
FLAGS: dict[KeyPath, str] = {("data", "path"): "--data", ("data", "value"): "--value"}


def explain(error: ValidationError, content: dict, origins: Mapping[KeyPath, str]) -> str:
    """Give a line for each fault in the config `content`. `origins` says where each key was given."""
    # A key that takes several forms gets an error for each. The deepest is for the form that was meant.
    findings: dict[KeyPath, tuple[KeyPath, ErrorDetails]] = {}
    for details in error.errors():
        keys = _keys_in(content, details)
        setting = keys if details["type"] == "extra_forbidden" else _setting(keys)
        if setting not in findings or len(keys) > len(findings[setting][0]):
            findings[setting] = (keys, details)
    lines = []
    # Unknown keys come first, since a misspelt key also explains a missing one.
    for keys, details in sorted(findings.values(), key=lambda found: found[1]["type"] != "extra_forbidden"):
        place = next((origins[keys[:end]] for end in range(len(keys), 0, -1) if keys[:end] in origins), None)
        lines.append(f"{place or 'Config'}: {_sentence(keys, details)}")
    return "\n".join(lines[:MAX_FINDINGS])


def _keys_in(content: Any, details: ErrorDetails) -> KeyPath:
    """Give the error's location, without the names that pydantic gives to the members of a union."""
    keys: KeyPath = ()
    for step in details["loc"]:
        in_list = isinstance(content, list) and isinstance(step, int) and step < len(content)
        if in_list or (isinstance(content, dict) and step in content):
            keys = (*keys, step)
            content = content[step]
        elif field_at((*keys, step)):
            return (*keys, step)
    return keys


def _setting(keys: KeyPath) -> KeyPath:
    """Give the longest start of the keys that is a key of the schema."""
    return next(keys[:end] for end in range(len(keys), -1, -1) if field_at(keys[:end]) or not end)


def _sentence(keys: KeyPath, details: ErrorDetails) -> str:
    name = dotted(keys)
    given = details["input"]
    kind = details["type"]
    if kind == "extra_forbidden":
        return f"unknown key {name}. {_suggestion(keys)}"
    problem = details["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if kind == "value_error":
        return f"{name}: {problem}." if keys else f"{problem}."
    if not keys:  # Two sections clash.
        return f"{details['msg'].removeprefix('Value error, ')}."
    meaning = FIELDS[in_schema(_setting(keys))].description
    if kind == "missing" and not isinstance(given, list):
        flag = f", or use {FLAGS[keys]}" if keys in FLAGS else ""
        return f"{name} is missing. Add it{flag}. {meaning}"
    if kind == "model_type":
        return f"{name} is a section, with keys below it: {', '.join(map(str, _children(keys)))}."
    if kind == "missing":
        problem = "the list is too short"
    elif isinstance(given, str) and kind.endswith("_parsing"):
        problem = problem.partition(", unable to")[0]
        if re.search(r"\d,\d", given):
            problem += " (the decimal mark is a point, and a list goes in square brackets)"
    return f"{name} cannot be {_shown(given)}: {problem}. {meaning}"


def _shown(given: Any) -> str:
    if given is None:
        return "empty"
    text = repr(given) if isinstance(given, str) else str(given).replace("'", "")
    return text if len(text) <= LONGEST_SHOWN else text[: LONGEST_SHOWN - len("...")] + "..."


def _children(keys: KeyPath) -> list[str]:
    return [str(known[-1]) for known in FIELDS if known[:-1] == in_schema(keys)]


def _suggestion(keys: KeyPath) -> str:
    """Suggest the nearest name in the section, or the same name in another, as after wrong indenting."""
    given = str(keys[-1]).strip().casefold()
    siblings = {name.casefold(): name for name in _children(keys[:-1])}
    if ":" in given or "=" in given:
        return "Write `key: value`, with a space after the colon."
    known_keys = (known for known in FIELDS if known[-1] != ANY_NAME)
    elsewhere = [dotted(known) for known in known_keys if given in (str(known[-1]).casefold(), dotted(known))]
    if near := get_close_matches(given, siblings, n=1, cutoff=VERY_ALIKE if elsewhere else ALIKE):
        return f"Did you mean {dotted((*keys[:-1], siblings[near[0]]))}?"
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere[:SUGGESTIONS_NAMED])}? Check the indentation."
    return f"The keys here are: {', '.join(siblings.values())}."
