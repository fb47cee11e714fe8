"""Covariates that a table states for each row, such as the depth of a well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.formats.numbers import matches_codes, parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.inputs.covariates.values import Values


class ColumnSource:
    """Away from any table, a column has the one value that `at` gives."""

    crs: CRS | None = None

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        self._covariate = covariate

    def at(self, points: Floats, crs: CRS | None) -> Values:
        given = self._covariate.at
        if self._covariate.holds_classes:
            one = Values.of_classes(["" if given is None else str(given)])
        else:
            one = Values(np.array([given], float))
        return replace(one, numbers=np.broadcast_to(one.numbers, len(points)))


def read_column(
    records: Records,
    column: int,
    source: PointSource,
    setting: str,
    covariate: Covariate,
    nodata: Sequence[float | str] = (),
) -> Values:
    """The value in each row. The measurements' `nodata` holds here too, except for 0."""
    cells = records.cells[column]
    texts = {str(code).casefold() for code in nodata if parse_number(str(code)) != 0}
    numbers = [*covariate.nodata, *map(parse_number, texts)]
    is_listed = cells.map(lambda text: text.strip().casefold() in texts, bool)
    if covariate.holds_classes:
        values = Values.of_classes(cells.texts)[cells.codes]
        stated = cells.map(parse_number, float) if numbers else values.numbers
    else:
        parsed = read_numbers(records, column, source)
        if unread := [rows[0] for rows in parsed.others.values() if not is_listed[rows[0]]]:
            raise InputError(
                f"{records.place(min(unread), column)} is not a number. Correct or empty the cell, or set "
                f"{setting}.classes to true if the column holds classes."
            )
        values, stated = Values(parsed.numbers), parsed.numbers
    is_listed |= matches_codes(stated, numbers)
    return replace(values, numbers=np.where(is_listed, np.nan, values.numbers))
