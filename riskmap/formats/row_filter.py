"""`data.where`: keep the rows whose cells have given values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from riskmap.errors import InputError
from riskmap.formats.columns import fold, listing
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def filter_rows(records: Records, where: Mapping[str, Sequence[str]]) -> Records:
    if not where:
        return records
    keep = np.ones(len(records), dtype=bool)
    for name, wanted in where.items():
        cells = [cell.strip() for cell in records.cells[records.index(name, "data.where")]]
        present = sorted(set(cells))
        accepted: set[str] = set()
        for value in wanted:
            matches = [cell for cell in present if _matches(cell, value.strip())]
            # Case can matter: CO is carbon monoxide and Co is cobalt.
            alike = [cell for cell in present if fold(cell) == fold(value) and cell not in matches]
            if not matches and len(alike) == 1:
                matches, alike = alike, []
            if alike or not matches:
                found = f"leaves out the spelling {listing(alike)}" if alike else "matches no row"
                records = records.warn(f"data.where: {value!r} {found} in the column {name!r}.")
            accepted.update(matches)
        keep &= [cell in accepted for cell in cells]
        if not keep.any():
            raise InputError(
                f"No row of {records.file} passes data.where at {name}: {listing(wanted)}. "
                f"That column holds: {listing(present)}."
            )
    skipped = {**records.skipped, "not selected by data.where": int((~keep).sum())}
    return replace(records.take(np.flatnonzero(keep)), skipped=skipped)


def _matches(cell: str, wanted: str) -> bool:
    """The same text or number, a date within a year, month or day, or a pattern with `*`."""
    if "*" in wanted:
        return bool(re.fullmatch(".*".join(map(re.escape, wanted.split("*"))), cell))
    if _ISO_DATE.match(cell) and cell.startswith(tuple(wanted + end for end in "-T ")):
        return True
    return cell == wanted or parse_number(cell) == parse_number(wanted)
