"""`riskmap init`: what a data file holds, and a commented config to start from."""

import json
import os
import re
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.document import NULLS
from riskmap.config.schema import Config, label
from riskmap.errors import InputError
from riskmap.formats.columns import fold
from riskmap.inputs.description import Description, describe_file
from riskmap.pipeline.journal import log

COMMENT_COLUMN = 34
EXAMPLE_PERCENTILES = (50, 75, 90)

OPTIONAL = """
# Remove the # before a setting to use it.

# direction: below                # the probability of falling below each threshold

# grid:                           # default: the data's CRS and about 250,000 cells
#   resolution: 100               # in the units of the grid's CRS
#   mask: border.gpkg             # map only within these polygons

# targets:                        # probabilities at chosen sites
#   path: wells.csv

# zones:                          # the share of each polygon that is over each threshold
#   path: districts.gpkg
#   name: district                # the field that names them

# output:
#   directory: out
#   layers: [conditional, unconditional, trend, variance]   # also median, quantiles, classes
"""


def write_starter(config: Config, path: Path) -> Description:
    """`config` holds what the user has said so far. An empty `data.value` is guessed."""
    data = config.require_data()
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists. Remove it, or name another file with --out.")
    given = data.model_dump(mode="json", exclude_defaults=True, exclude={"path", "value"})
    found = describe_file(data.path, **given)
    for note in found.notes:
        log.info(note)
    for warning in found.warnings:
        log.warning(warning)
    chosen = _choose_columns(found, [name for name in data.value_columns if name], data.path)
    others = [column.name for column in found.columns if column.is_measurement and column.name not in chosen]

    lines = [
        f"# Written by `riskmap init`. Check it, then: riskmap run {_yaml(path.name)}",
        "# Paths are relative to this file.",
        "",
        "data:",
        _line("  path", Path(os.path.relpath(data.path, path.parent.resolve())).as_posix()),
        _line(
            "  value", _one_or_all(list(chosen)), f"or: {', '.join(map(_yaml, others[:8]))}" if others else ""
        ),
    ]
    detected = {"x": found.x, "y": found.y, "crs": None if found.crs_in_file else found.crs}
    lines += [_line(f"  {key}", value) for key, value in (detected | given).items() if value is not None]
    if not found.has_geometry and not found.x:
        lines += [
            _line("  # x", "easting", "name the columns that hold the coordinates"),
            _line("  # y", "northing"),
        ]
    if found.crs is None:
        lines.append(_line("  # crs", "EPSG:25832", "needed: the coordinates' CRS, or `local` for none"))
    lines.append("")
    if config.thresholds:
        lines.append(_line("thresholds", config.thresholds, "in the data's units"))
    else:
        examples = {name: _example_thresholds(values) for name, values in chosen.items()}
        advice = "examples from the data: put your own limits here, in the data's units"
        lines.append(_line("thresholds", examples if len(examples) > 1 else examples.popitem()[1], advice))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n" + OPTIONAL, encoding="utf-8")
    return found


def _choose_columns(found: Description, wanted: list[str], file: Path) -> dict[str, Floats]:
    numeric = {column.name: column.values for column in found.columns if column.values is not None}
    wanted = wanted or [column.name for column in found.columns if column.is_measurement][:1]
    spelled = {fold(name): name for name in numeric}
    names = [name if name in numeric else spelled.get(fold(name), "") for name in wanted]
    if not (names and all(names)):
        raise InputError(
            f"{file.name} has no such column of measurements. Name one with --value. "
            f"The columns with numbers are: {', '.join(numeric) or 'none'}."
        )
    return {name: numeric[name] for name in names}


def _example_thresholds(values: Floats) -> list[float]:
    """Rounded by the values' spread, not their size, so that 1011 and 1017 hPa stay apart."""
    levels = np.percentile(values, EXAMPLE_PERCENTILES)
    spread = np.ptp(levels) or np.ptp(values) or 1
    digits = 1 - int(np.floor(np.log10(spread)))
    return sorted({round(float(level), digits) for level in levels})


def _one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _line(key: str, value: object, comment: str = "") -> str:
    text = f"{key}: {_yaml(value)}"
    return f"{text:{COMMENT_COLUMN - 1}} # {comment}" if comment else text


def _yaml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return label(value)
    text = str(value)
    is_plain = re.fullmatch(r"[\w./][\w./-]*(:\d+)?", text) and text not in NULLS
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())
