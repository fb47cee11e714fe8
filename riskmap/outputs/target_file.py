"""targets.csv."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.inputs.wanted.targets import Targets, unused_name
from riskmap.outputs.csv_output import write_csv


def write_targets(path: Path, targets: Targets, columns: Mapping[str, Floats]) -> None:
    """The input rows in order, plus `columns`, which each hold a number for every row of `targets.planar`."""
    added = np.full((len(columns), len(targets.usable)), np.nan)
    for full, numbers in zip(added, columns.values(), strict=True):
        full[targets.usable] = numbers
    header = [unused_name(name, list(columns), "_input") for name in targets.columns]
    write_csv(path, [*header, *columns], zip(*targets.cells, *added.tolist(), strict=True))
