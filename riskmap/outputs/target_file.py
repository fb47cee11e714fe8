"""The file targets.csv, which gives the user's own rows back with the results added."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.inputs.wanted.targets import Targets, unused_name
from riskmap.outputs.csv_output import write_csv


def write_targets(path: Path, targets: Targets, columns: Mapping[str, Floats]) -> None:
    """Write the targets' rows in their order, with `columns` added.

    Each of the `columns` holds a number for every row of `targets.planar`. Unusable rows get empty cells.
    """
    added = np.full((len(columns), len(targets.usable)), np.nan)
    for added_column, numbers in zip(added, columns.values(), strict=True):
        added_column[targets.usable] = numbers
    input_header = [unused_name(name, list(columns), "_input") for name in targets.columns]
    rows = zip(*targets.cells, *added.tolist(), strict=True)
    write_csv(path, [*input_header, *columns], rows)
