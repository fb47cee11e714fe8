"""True areas on the WGS 84 ellipsoid, whatever the CRS distorts."""

import numpy as np
import shapely
from pyproj import CRS, Geod, Proj

from riskmap.arrays import Floats
from riskmap.geo.crs import WGS84
from riskmap.geo.grid import Block, Lattice
from riskmap.geo.placement import Shapes, convert, in_degrees

ELLIPSOID = Geod(ellps="WGS84")
# A projection's scale changes so slowly that this many cells each way give the rest within 0.1%.
MEASURED_CELLS = 65
# A cell's side is measured over this part of it, which is short enough for a chord to stand for the arc.
CHORDS_PER_CELL = 10
METRES_PER_KM = 1000


def area_unit(crs: CRS | None) -> str:
    """Return the unit in which areas are given for this CRS."""
    return "km²" if crs else "square units"


class CellAreas:
    """The true area of each cell of a lattice, in `area_unit`.

    Only a few cells are measured and the rest are interpolated, so the object is small to pickle.
    """

    def __init__(self, lattice: Lattice) -> None:
        self._rows = np.linspace(0, lattice.rows - 1, min(lattice.rows, MEASURED_CELLS))
        self._columns = np.linspace(0, lattice.columns - 1, min(lattice.columns, MEASURED_CELLS))
        columns, rows = np.meshgrid(self._columns + 0.5, self._rows + 0.5)
        across, down = cell_sides(lattice, columns.ravel(), rows.ravel())
        areas = np.linalg.norm(np.cross(across, down), axis=1).reshape(rows.shape)
        # The corners of a wide grid can lie off the globe.
        self._areas = np.where(np.isnan(areas), np.nanmedian(areas), areas)

    def of(self, block: Block) -> Floats:
        """Return the (m,) areas of the block's mapped cells."""
        by_row = _interpolate(self._areas, self._rows, block.rows)
        return _interpolate(by_row.T, self._columns, block.columns).T[block.mapped]


def cell_sides(lattice: Lattice, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return a cell's width and its height at each place, as (n, 3) vectors in km or in local units.

    The places are given by their `columns` and `rows`, counted in cells from the top left corner.
    """

    def position(right: float, down: float) -> Floats:
        points = lattice.coordinates(columns + right, rows + down)
        if lattice.crs is None:
            return np.column_stack([points, np.zeros(len(points))])
        return geocentric(convert(points, lattice.crs, WGS84))

    half_chord = 0.5 / CHORDS_PER_CELL
    width = CHORDS_PER_CELL * (position(half_chord, 0) - position(-half_chord, 0))
    height = CHORDS_PER_CELL * (position(0, half_chord) - position(0, -half_chord))
    return width, height


def polygon_areas(shapes: Shapes, crs: CRS | None) -> Floats:
    """Return the true area of each shape, in `area_unit`."""
    if crs is None:
        return np.asarray(shapely.area(shapes))
    projected = shapely.transform(in_degrees(shapes, crs), _on_equal_area_cylinder)
    return np.asarray(shapely.area(projected)) / METRES_PER_KM**2


def _on_equal_area_cylinder(degrees: Floats) -> Floats:
    """Project to metres. The longitudes bypass PROJ, which would wrap those beyond 180."""
    _, y = Proj(proj="cea", ellps="WGS84")(np.zeros(len(degrees)), degrees[:, 1])
    return np.column_stack([ELLIPSOID.a * np.radians(degrees[:, 0]), y])


def geocentric(degrees: Floats) -> Floats:
    """Return (n, 3) positions in km from the Earth's centre, for (n, 2) longitudes and latitudes.

    Such positions have no seam at a pole or at the 180th meridian.
    """
    longitude, latitude = np.radians(degrees).T
    prime_vertical_radius = ELLIPSOID.a / METRES_PER_KM / np.sqrt(1 - ELLIPSOID.es * np.sin(latitude) ** 2)
    from_axis = prime_vertical_radius * np.cos(latitude)
    height = prime_vertical_radius * (1 - ELLIPSOID.es) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), height])


def _interpolate(table: Floats, nodes: Floats, wanted: slice) -> Floats:
    """Return a row for each of the cells `wanted`, from a table that has a row for each node."""
    place = np.interp(np.arange(wanted.start, wanted.stop), nodes, np.arange(len(nodes)))
    before = place.astype(int)
    after = np.minimum(before + 1, len(nodes) - 1)
    return table[before] + (place - before)[:, None] * (table[after] - table[before])
