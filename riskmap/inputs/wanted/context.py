"""Roads, rivers and borders, which show a reader where a map is."""

from dataclasses import dataclass

import shapely
from pyproj import CRS

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import Source
from riskmap.geo.crs import Frame, crs_name
from riskmap.geo.grid import Lattice
from riskmap.geo.lines import place_lines
from riskmap.geo.parts import points_and_lines
from riskmap.geo.placement import Shapes
from riskmap.inputs.locations import locate
from riskmap.inputs.plausibility import check_coordinates
from riskmap.inputs.wanted.polygons import finite_shapes
from riskmap.messages import say


@dataclass(frozen=True)
class Context:
    """Lines to draw over the maps of one lattice."""

    lattice: Lattice
    lines: Shapes
    """These are linestrings, with coordinates counted in the lattice's cells."""


def read_context(source: Source, data_crs: CRS | None, lattice: Lattice) -> Context:
    """Return the file's lines and the outlines of its polygons, as far as they lie on the lattice."""
    records = read_records(source)
    parts, row_of_part = points_and_lines(finite_shapes(records))
    drawable = shapely.length(parts) > 0
    if not drawable.any():
        raise InputError(
            f"{records.file} holds no lines or polygons. Check {source.path_setting} and "
            f"{source.section}.layer."
        )
    lines = parts[drawable]
    rows = row_of_part[drawable]
    # Two corners of its bounding box stand for each line in the checks.
    corners = shapely.bounds(lines).reshape(-1, 2)
    located = locate(corners, records, source, Frame(data_crs, data_crs))
    if (located.crs is None) != (lattice.crs is None):
        raise InputError(
            f"{records.file} is in {crs_name(located.crs)} and the map in {crs_name(lattice.crs)}, but local "
            f"coordinates have no place on Earth. Set data.crs and {source.section}.crs to real CRSs, or "
            "both to `local`."
        )
    check_coordinates(records, rows.repeat(2), corners, located.crs, source.section)
    placed = place_lines(lines, located.crs, lattice)
    if not len(placed):
        say(
            Code.IDLE_SETTING,
            f"No line or outline of {records.file} crosses the map, so the report shows none. Check "
            f"{source.section} and data.crs.",
        )
    return Context(lattice, placed)
