"""Coordinates from a station file, joined on the column that names the station."""

import numpy as np

from riskmap.arrays import Flags, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing, usual_pairs
from riskmap.formats.numbers import MISSING
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource, StationSource
from riskmap.inputs.locations import Locations, read_locations
from riskmap.inputs.meaning.roles import Role, assign_roles
from riskmap.inputs.plausibility import possible
from riskmap.inputs.station_join import StationJoin
from riskmap.messages import say

# Two keys that lead to different stations in more than this share of the rows cannot both name the station.
MOST_DISAGREEMENT = 0.25
STATIONS_NAMED = 6
NO_ROW = -1


def locate_at_stations(records: Records, source: StationSource, crs: str | None) -> tuple[Locations, Flags]:
    """Give each row's location, and whether its station is missing.

    `crs` serves a station file that has none.
    """
    all_stations = read_records(source)
    if not source.crs and all_stations.crs is None:
        source = source.model_copy(update={"crs": crs})
    ours, theirs = _key_columns(records, all_stations, source)
    names = _keys(records.cells[ours])
    all_listed = _keys(all_stations.cells[theirs])
    # A fault in a station that the data never name must not stop a run.
    wanted = set(names.texts) - {""}
    used = np.flatnonzero(all_listed.map(wanted.__contains__, bool))
    stations = all_stations.take(used)
    listed = all_listed.take(used)
    located = read_locations(stations, source)
    row_of = _one_row_each(stations, theirs, listed, located)
    rows = names.map(lambda name: row_of.get(name, NO_ROW), int)
    is_missing = rows == NO_ROW
    key = records.columns[ours].strip()
    if is_missing.any():
        missing = records.cells[ours].take(np.flatnonzero(is_missing)).texts[:STATIONS_NAMED]
        # The count of the rows that are dropped for it says whether that matters.
        say(
            Code.ROWS,
            f"{stations.file} lacks stations that {records.file} names in {key!r}: {listing(missing)}.",
        )
    say(Code.READ_AS, f"{records.file}: the coordinates are those in {stations.file}, joined on {key!r}.")
    xy = np.where(is_missing[:, None], np.nan, located.xy[rows])
    join = StationJoin(stations, source, rows, listed.map(row_of.__getitem__, int))
    unread = np.where(is_missing, -1, located.unread_columns()[rows])
    return Locations(xy, located.crs, join, unread), is_missing


def without_needless_stations(source: DataSource, records: Records) -> DataSource:
    """Give the settings for another file that is read as the data are.

    If its `records` have coordinates of their own, the station file is left out.
    """
    if not source.stations or (records.geometries is None and not usual_pairs(records.columns)):
        return source
    return source.model_copy(update={"stations": None, "crs": source.crs or source.stations.crs})


def _keys(cells: Column) -> Column:
    """On its way through a spreadsheet, 0042 becomes 42 or 42.0 in one file and not in the other."""

    def key(text: str) -> str:
        name = text.strip().removesuffix(".0")
        if name.casefold() in MISSING:
            return ""
        if name.isdigit():
            return name.lstrip("0") or "0"
        return fold(name)

    return cells.rewrite(key)


def _key_columns(records: Records, stations: Records, source: StationSource) -> tuple[int, int]:
    """Give the column of each file that names the station.

    They share the most names, but two that are called alike come before any others.
    """
    ours = _candidates(records)
    theirs = _candidates(stations)
    if source.key:
        in_stations = [index for index, name in enumerate(stations.columns) if fold(name) == fold(source.key)]
        if not in_stations or fold(source.key) in map(fold, records.columns):
            ours = [records.index(source.key, "data.stations.key")]
        theirs = in_stations or theirs
    our_keys = {index: set(_keys(records.cells[index]).texts) - {""} for index in ours}
    their_keys = {index: set(_keys(stations.cells[index]).texts) for index in theirs}
    ranks = {}
    for our, names in our_keys.items():
        for their, listed in their_keys.items():
            shared = len(names & listed)
            is_alike = fold(records.columns[our]) == fold(stations.columns[their])
            tells_stations_apart = 2 * len(listed) > len(stations)
            # Under different names, plain numbers may match by chance, as two counters do.
            is_telling = shared > len(names) / 2 and not all(map(str.isdigit, names))
            if shared and (source.key or is_alike or (is_telling and tells_stations_apart)):
                ranks[our, their] = tells_stations_apart, is_alike, shared
    if not ranks:
        raise InputError(
            f"No column of {records.file} names the stations of {stations.file}. Set data.stations.key to "
            f"the one that does. The columns are {listing(records.columns)}, and {listing(stations.columns)}."
        )
    if len(rivals := [pair for pair, rank in ranks.items() if all(rank)]) > 1:
        _require_agreement(records, stations, rivals)
    return max(ranks, key=ranks.__getitem__)


def _require_agreement(records: Records, stations: Records, pairs: list[tuple[int, int]]) -> None:
    """A name and a code lead to the same stations, but a row number that both files have does not."""

    def matches(ours: int, theirs: int) -> Integers:
        row_of = {name: row for row, name in enumerate(_keys(stations.cells[theirs])) if name}
        return _keys(records.cells[ours]).map(lambda name: row_of.get(name, NO_ROW), int)

    first, *others = (matches(*pair) for pair in pairs)
    disagreements = (((first != other) & (first != NO_ROW) & (other != NO_ROW)).mean() for other in others)
    if any(share > MOST_DISAGREEMENT for share in disagreements):
        names = listing([records.columns[ours] for ours, _ in pairs])
        raise InputError(
            f"{records.file} and {stations.file} share {names}, which lead to different stations. Set "
            "data.stations.key to the column that names the station."
        )


def _candidates(records: Records) -> list[int]:
    roles = (Role.IDENTIFIER, Role.TEXT, Role.CATEGORY, Role.MEASUREMENT)
    return [index for index, role in enumerate(assign_roles(records)) if role in roles]


def _one_row_each(stations: Records, key: int, listed: Column, located: Locations) -> dict[str, int]:
    """Give each station's row by its name. A station may be listed again, but not at another place."""
    row_of: dict[str, int] = {}
    is_placed = possible(located.xy, located.crs)
    is_unread = located.unread_columns() >= 0
    is_stated = is_unread | ~np.isnan(located.xy).any(axis=1)
    for row, name in enumerate(listed):
        first = row_of.setdefault(name, row)
        # A bad listing gives way to a sound one, but not to an empty one, which would hide it.
        if not is_placed[first] and (is_placed[row] or not is_stated[first]):
            row_of[name] = row
        elif first != row and is_placed[row] and (located.xy[row] != located.xy[first]).any():
            raise InputError(
                f"{stations.place(row, key)} is also in {stations.name_rows(np.array([first]))}, at another "
                "place. Remove one of them, or set data.stations.key to a column that tells them apart."
            )
    return row_of
