"""Connected areas of high probability, traced block by block and joined where blocks meet.

Only outlines and the blocks' edges are kept, never the cells. Cells belong together if they share a
side: those that only touch at a corner would not make one valid polygon.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import shapes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from riskmap.arrays import Flags, Floats, Integers
from riskmap.geo.grid import Block, Lattice
from riskmap.geo.placement import Shapes, place_points
from riskmap.inputs.measured.survey import Survey, surely_past
from riskmap.outputs.hotspot_file import HOTSPOT, Hotspots


class HotspotTracer:
    """`add` each block, in any order, then ask for the `result`."""

    def __init__(
        self, lattice: Lattice, survey: Survey, thresholds: Sequence[float], below: bool, level: float
    ) -> None:
        self._crs, self._thresholds, self._below, self._level = lattice.crs, thresholds, below, level
        self._cells = np.floor(place_points(survey.coordinates, survey.frame.data_crs, lattice))
        self._bounds = survey.bounds
        self._pieces = [_Pieces() for _ in thresholds]

    def add(self, block: Block, cell_areas: Floats, probabilities: Floats) -> None:
        """Take the (m,) areas and (m, k) probabilities of a block's mapped cells."""
        from scipy.ndimage import label

        cells = self._cells - (block.columns.start, block.rows.start)
        within = ((cells >= 0) & (cells < block.mapped.shape[::-1])).all(axis=1)
        (columns, rows), bounds = cells[within].astype(int).T, self._bounds[:, within]
        # Compared as the probability rasters store them, so that the two never disagree.
        stored = probabilities.astype(np.float32, copy=False).T
        for threshold, risk, pieces in zip(self._thresholds, stored, self._pieces, strict=True):
            is_hot = np.zeros_like(block.mapped)
            is_hot[block.mapped] = risk >= np.float32(self._level)
            labels, count = label(is_hot)
            if count:
                found = _measure(labels[block.mapped], count, cell_areas, risk)
                is_past = surely_past(bounds, threshold, self._below)
                found["samples"] = _sums(labels[rows, columns], count)
                found["samples_past_limit"] = _sums(labels[rows, columns], count, is_past)
                found["wkb"] = shapely.to_wkb(_trace(labels, block))
                pieces.add(found, labels, block)

    def result(self) -> Hotspots:
        return Hotspots(self._level, self._crs, self._thresholds, [part.joined() for part in self._pieces])


class _Pieces:
    """One threshold's hot spots as the blocks cut them, numbered from 0, and which of them touch."""

    def __init__(self) -> None:
        self._found = [np.zeros(0, HOTSPOT)]
        self._count = 0
        self._open_edges: dict[tuple[str, int, int], Integers] = {}
        self._touching = [np.zeros((2, 0), int)]

    def add(self, found: NDArray[Any], labels: Integers, block: Block) -> None:
        rows, columns = block.rows, block.columns
        edges = {
            ("across", rows.start, columns.start): labels[0],
            ("across", rows.stop, columns.start): labels[-1],
            ("down", rows.start, columns.start): labels[:, 0],
            ("down", rows.start, columns.stop): labels[:, -1],
        }
        for seam, edge in edges.items():
            numbers = np.where(edge, edge - 1 + self._count, -1)
            if seam in self._open_edges:
                pairs = np.stack([numbers, self._open_edges.pop(seam)])
                self._touching.append(np.unique(pairs[:, (pairs >= 0).all(axis=0)], axis=1))
            else:
                self._open_edges[seam] = numbers
        self._found.append(found)
        self._count += len(found)

    def joined(self) -> NDArray[Any]:
        pieces, touching = np.concatenate(self._found), np.hstack(self._touching)
        graph = coo_array((np.ones(touching.shape[1]), tuple(touching)), shape=(self._count, self._count))
        count, owners = connected_components(graph, directed=False)
        spots = _measure(owners + 1, count, pieces["area"], pieces["mean_probability"])
        np.maximum.at(spots["peak_probability"], owners, pieces["peak_probability"])
        for name in ("samples", "samples_past_limit"):
            spots[name] = _sums(owners + 1, count, pieces[name])
        spots["wkb"][owners] = pieces["wkb"]
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)
        ends = sizes.cumsum()
        for spot in np.flatnonzero(sizes > 1):
            parts = shapely.from_wkb(pieces["wkb"][order[ends[spot] - sizes[spot] : ends[spot]]])
            spots["wkb"][spot] = _merge(parts).wkb
        # Rounded, so that of two with as many cells the likelier comes first.
        return spots[np.lexsort([-spots["mean_probability"], -spots["area"].astype(np.float32)])]


def _merge(parts: Shapes) -> shapely.Polygon:
    """No seam reaches a part's own holes, so they stay out of the union, which they would slow down."""
    rings, owners = shapely.get_rings(parts, return_index=True)
    is_shell = np.diff(owners, prepend=-1) > 0
    # Simplifying by nothing drops the vertices that the seams left on straight sides.
    whole = shapely.union_all(shapely.polygons(rings[is_shell])).simplify(0, preserve_topology=False)
    shell, *holes = shapely.get_rings(whole)
    return shapely.polygons(shell, [*holes, *rings[~is_shell]] or None)


def _sums(labels: Integers, count: int, weights: Floats | Flags | None = None) -> NDArray[Any]:
    """For each label from 1 to `count`. Label 0 is outside every hot spot."""
    return np.bincount(labels, weights, minlength=count + 1)[1:]


def _measure(labels: Integers, count: int, areas: Floats, risk: Floats) -> NDArray[Any]:
    spots, peaks = np.zeros(count, HOTSPOT), np.zeros(count + 1, risk.dtype)
    np.maximum.at(peaks, labels, risk)
    spots["area"] = _sums(labels, count, areas)
    spots["peak_probability"] = peaks[1:]
    spots["mean_probability"] = _sums(labels, count, areas * risk) / spots["area"]
    return spots


def _trace(labels: Integers, block: Block) -> Shapes:
    """Each label's polygon. Corners are counted in whole cells, so blocks agree on them exactly."""
    traced = sorted(shapes(labels, mask=labels > 0), key=lambda pair: pair[1])
    outlines = [polygon["coordinates"] for polygon, _ in traced]
    rings = [ring for outline in outlines for ring in outline]
    columns, rows = np.array([corner for ring in rings for corner in ring]).T
    corners = block.lattice.coordinates(columns + block.columns.start, rows + block.rows.start)
    offsets = [np.cumsum([0, *map(len, lists)]) for lists in (rings, outlines)]
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, offsets)
    # Some versions of GDAL draw a hole that touches the outside as a loop in the outer ring.
    looped = ~shapely.is_valid(polygons)
    polygons[looped] = shapely.make_valid(polygons[looped], method="structure")
    return polygons
