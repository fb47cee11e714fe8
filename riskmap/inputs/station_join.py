"""Which row of the station file each row of the data belongs to."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import StationSource


@dataclass(frozen=True)
class StationJoin:
    records: Records
    source: StationSource
    of_row: Integers
    """For each row of the data; -1 if its station is missing."""
    of_listing: Integers
    """For each of `records`, the one that stands for its station, which may be listed again."""

    def require_one_value_each(self, numbers: Floats, column: int) -> None:
        if len(rivals := np.flatnonzero((numbers != numbers[self.of_listing]) & ~np.isnan(numbers))):
            raise InputError(
                f"{self.records.place(rivals[0], column)} differs from "
                f"{self.records.name_rows(self.of_listing[rivals[:1]])}, which is the same station. Remove "
                "one of them, or set data.stations.key to a column that tells them apart."
            )
