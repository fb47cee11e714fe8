"""Which row of the station file each row of the data belongs to."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import StationSource


@dataclass(frozen=True)
class StationJoin:
    """A file of stations, and how the rows of the data refer to it."""

    records: Records
    source: StationSource
    of_row: Integers
    """For each row of the data, this is its station's row in `records`, or -1 if the station is missing."""
    of_listing: Integers
    """A station may be listed again. For each row of `records`, this is the one that stands for it."""

    def require_one_value_each(self, numbers: Floats, column: int) -> None:
        """Refuse a station that is listed twice with different `numbers`, which were read from `column`."""
        differs = (numbers != numbers[self.of_listing]) & ~np.isnan(numbers)
        rivals = np.flatnonzero(differs)
        if len(rivals):
            raise InputError(
                f"{self.records.place(rivals[0], column)} differs from "
                f"{self.records.name_rows(self.of_listing[rivals[:1]])}, which is the same station. Remove "
                "one of them, or set data.stations.key to a column that tells them apart."
            )
