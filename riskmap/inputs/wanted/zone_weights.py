"""How much each mapped cell counts in each zone: its true area there, or its exposure."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from riskmap.arrays import Flags, Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.areas import CellAreas, area_unit, polygon_areas
from riskmap.geo.cell_shares import cell_shares
from riskmap.geo.datums import check_datum
from riskmap.geo.grid import Grid
from riskmap.geo.placement import place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.messages import first_few, say

# A zone that follows the mask loses a little along its edge, to cells whose centre is outside.
MOSTLY_MAPPED = 0.9
# A zone of exactly one cell may come out a little smaller, through rounding.
NEARLY_ONE_CELL = 0.999
NAMES_LISTED = 5


@dataclass(frozen=True, eq=False)
class ZoneWeights:
    """The weights of the cells in each zone. Each array has a row for every zone, and a last for the map."""

    matrix: sparse.csr_array
    """This has the shape (zones + 1, mapped cells), and holds each cell's area or exposure in the zone."""
    area: Floats
    """This is the area of the zone's mapped part."""
    area_unit: str
    mapped_share: Floats
    """This is that part's share of the whole zone."""
    exposure: Floats | None
    """This is the weight raster's total in that part, if there is such a raster."""
    zones: Polygons | None

    def of_cells(self) -> Floats:
        """Return the weight of each mapped cell in the whole map."""
        return np.asarray(self.matrix[[-1]].toarray()[0])


def weigh_zones(grid: Grid, zones: Polygons | None, weight_raster: Path | None = None) -> ZoneWeights:
    """Return the weight of each mapped cell in each zone: its area, or its count in the `weight_raster`.

    Each zone is weighed on its own, so zones may overlap. A partly covered cell counts by its share.
    """
    shares = _share_matrix(grid, zones)
    cell_areas = _cell_areas(grid)
    area = shares @ cell_areas

    weights = cell_areas
    exposure = None
    if weight_raster:
        from riskmap.inputs.raster_input import open_raster
        from riskmap.inputs.wanted.exposure import read_exposure

        with open_raster(weight_raster, "zones.weights", grid.crs) as raster:
            weights = read_exposure(raster, grid)
        check_datum("zones.weights", raster.lattice.crs, grid.some_centres(), grid.crs)
        exposure = shares @ weights
    mapped_share = np.ones(len(area))
    if zones:
        # The last row is that of the whole map.
        mapped_area = area[:-1]
        if not mapped_area.any():
            raise InputError("No zone overlaps the mapped area. Check zones.path and the zones' CRS.")
        whole = polygon_areas(zones.geometries, zones.crs)
        ratios = np.divide(mapped_area, whole, out=np.zeros(len(whole)), where=whole > 0)
        mapped_share[:-1] = ratios.clip(0, 1)
        check_datum("zones", zones.crs, grid.some_centres(), grid.crs)
        size_in_cells = shares.sum(axis=1)
        total_weight = shares @ weights
        _check_cover(zones.names, mapped_share[:-1], size_in_cells[:-1], total_weight[:-1])

    # The shares become the weights in place, since a copy of the matrix may be large.
    matrix = shares
    matrix.data *= weights[matrix.indices]
    matrix.eliminate_zeros()
    return ZoneWeights(matrix, area, area_unit(grid.crs), mapped_share, exposure, zones)


def _cell_areas(grid: Grid) -> Floats:
    """Return the true area of each mapped cell."""
    of_lattice = CellAreas(grid.lattice)
    areas = np.empty(grid.mapped_count)
    for block in grid.blocks():
        areas[grid.positions(block)] = of_lattice.of(block)
    return areas


def _share_matrix(grid: Grid, zones: Polygons | None) -> sparse.csr_array:
    """Return the share of each mapped cell that each zone covers, with a last row of ones for the map."""
    position = grid.mapped.cumsum(dtype=np.int32).reshape(grid.mapped.shape) - 1
    cells = []
    shares = []
    shapes = place_polygons(zones.geometries, zones.crs, grid.lattice) if zones else ()
    for shape in shapes:
        rows, columns, share = cell_shares(shape, *grid.lattice.shape)
        counted = (share > 0) & grid.mapped[rows, columns]
        cells.append(position[rows, columns][counted])
        shares.append(share[counted])
    cells.append(np.arange(grid.mapped_count, dtype=np.int32))
    shares.append(np.ones(grid.mapped_count))
    starts = np.cumsum([0, *map(len, cells)])
    return sparse.csr_array(
        (np.concatenate(shares), np.concatenate(cells), starts), shape=(len(cells), grid.mapped_count)
    )


def _check_cover(names: Sequence[str], mapped_share: Floats, size_in_cells: Floats, weight: Floats) -> None:
    """Tell the user of the zones that get no result, or one that rests on a part of them or on one cell."""
    mapped = size_in_cells > 0
    mostly = mapped_share >= MOSTLY_MAPPED
    is_tiny = size_in_cells < NEARLY_ONE_CELL
    cases: dict[str, Flags] = {
        "Zones outside the mapped area get no result": ~mapped,
        "Zones partly outside the mapped area are judged on their mapped part only": mapped & ~mostly,
        "Zones smaller than a cell take the result of the cells they touch": mostly & is_tiny,
        "Zones where zones.weights is zero throughout get no result": mapped & (weight == 0),
    }
    for sentence, flags in cases.items():
        if flags.any():
            concerned = [names[index] for index in np.flatnonzero(flags).tolist()]
            say(Code.UNMAPPED_ZONES, f"{sentence}: {first_few(concerned, NAMES_LISTED)}.")
