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
from riskmap.messages import say

# A zone that follows the mask loses a little along its edge, to cells whose centre is outside.
MOSTLY_MAPPED = 0.9
NAMES_LISTED = 5


@dataclass(frozen=True, eq=False)
class ZoneWeights:
    """Each array has a row for every zone, and a last one for the whole map."""

    matrix: sparse.csr_array  # (zones + 1, mapped cells), for ZoneTally
    area: Floats  # of the part that is mapped
    area_unit: str
    mapped_share: Floats  # that part, as a share of the zone
    exposure: Floats | None  # the weight raster's total in that part
    zones: Polygons | None


def weigh_zones(grid: Grid, zones: Polygons | None, weight_raster: Path | None = None) -> ZoneWeights:
    """Each zone is weighed on its own, so zones may overlap. A partly covered cell counts by its share."""
    shares = _share_matrix(grid, zones)
    cell_areas, areas = CellAreas(grid.lattice), np.empty(grid.mapped_count)
    for block in grid.blocks():
        areas[grid.positions(block)] = cell_areas.of(block)
    area = shares @ areas

    weights: Floats = areas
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
        if not area[:-1].any():
            raise InputError("No zone overlaps the mapped area. Check zones.path and the zones' CRS.")
        whole = polygon_areas(zones.geometries, zones.crs)
        mapped_share[:-1] = np.divide(area[:-1], whole, out=np.zeros(len(whole)), where=whole > 0).clip(0, 1)
        check_datum("zones", zones.crs, grid.some_centres(), grid.crs)
        _check_cover(zones.names, mapped_share[:-1], shares.sum(axis=1)[:-1], (shares @ weights)[:-1])

    shares.data *= weights[shares.indices]
    shares.eliminate_zeros()
    return ZoneWeights(shares, area, area_unit(grid.crs), mapped_share, exposure, zones)


def _share_matrix(grid: Grid, zones: Polygons | None) -> sparse.csr_array:
    position = grid.mapped.cumsum(dtype=np.int32).reshape(grid.mapped.shape) - 1
    cells, shares = [], []
    for shape in place_polygons(zones.geometries, zones.crs, grid.lattice) if zones else ():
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
    mapped, mostly = size_in_cells > 0, mapped_share >= MOSTLY_MAPPED
    cases: dict[str, Flags] = {
        "Zones outside the mapped area get no result": ~mapped,
        "Zones partly outside the mapped area are judged on their mapped part only": mapped & ~mostly,
        "Zones smaller than a cell take the result of the cells they touch": mostly & (size_in_cells < 0.999),
        "Zones where zones.weights is zero throughout get no result": mapped & (weight == 0),
    }
    for sentence, flags in cases.items():
        if flags.any():
            listed = ", ".join(names[index] for index in np.flatnonzero(flags)[:NAMES_LISTED])
            more = flags.sum() - NAMES_LISTED
            say(Code.UNMAPPED_ZONES, f"{sentence}: {listed}{f' and {more:,} more' if more > 0 else ''}.")
