"""Connected areas of high probability, traced block by block and joined where blocks meet.

Only outlines and the blocks' edges are kept, never the cells. Cells belong together if they share a
side: those that only touch at a corner would not make one valid polygon.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from riskmap.arrays import Flags, Floats, Integers
from riskmap.geo.grid import Block, Lattice
from riskmap.geo.placement import Shapes, place_points
from riskmap.inputs.measured.survey import Survey, surely_past
from riskmap.outputs.hotspot_file import HOTSPOT, Hotspots
from riskmap.outputs.outlines import trace_outlines

NO_PIECE = -1


class HotspotTracer:
    """Finds a map's hot spots. `add` each block, in any order, then ask for the `result`.

    A cell is hot if its probability is at least `level`. The survey's samples are counted in each hot spot,
    and `below` says on which side of a threshold they count as past it.
    """

    def __init__(
        self, lattice: Lattice, survey: Survey, thresholds: Sequence[float], below: bool, level: float
    ) -> None:
        self._crs = lattice.crs
        self._thresholds = thresholds
        self._below = below
        self._level = level
        self._sample_cells = np.floor(place_points(survey.coordinates, survey.frame.data_crs, lattice))
        self._sample_bounds = survey.bounds
        self._pieces = [_HotspotPieces() for _ in thresholds]

    def add(self, block: Block, cell_areas: Floats, probabilities: Floats) -> None:
        """Take the (m,) areas and (m, thresholds) probabilities of a block's mapped cells."""
        from scipy.ndimage import label

        sample_cells = self._sample_cells - (block.columns.start, block.rows.start)
        is_in_block = ((sample_cells >= 0) & (sample_cells < block.mapped.shape[::-1])).all(axis=1)
        sample_columns, sample_rows = sample_cells[is_in_block].astype(int).T
        sample_bounds = self._sample_bounds[:, is_in_block]
        # They are compared as the probability rasters store them, so that the two never disagree.
        stored = probabilities.astype(np.float32, copy=False).T
        for threshold, risk, pieces in zip(self._thresholds, stored, self._pieces, strict=True):
            is_hot = np.zeros_like(block.mapped)
            is_hot[block.mapped] = risk >= np.float32(self._level)
            labels, count = label(is_hot)
            if not count:
                continue
            found = _measure(labels[block.mapped], count, cell_areas, means=risk, peaks=risk)
            sample_labels = labels[sample_rows, sample_columns]
            is_past = surely_past(sample_bounds, threshold, below=self._below)
            found["samples"] = _sums(sample_labels, count)
            found["samples_past_limit"] = _sums(sample_labels, count, is_past)
            found["wkb"] = shapely.to_wkb(trace_outlines(labels, block))
            pieces.add(found, labels, block)

    def result(self) -> Hotspots:
        """Give the hot spots of all the blocks that were added, joined across the blocks' edges."""
        ranked = [_ranked(pieces.joined()) for pieces in self._pieces]
        return Hotspots(self._level, self._crs, self._thresholds, ranked)


class _HotspotPieces:
    """One threshold's hot spots as the blocks cut them, numbered from 0, and which of them touch."""

    def __init__(self) -> None:
        self._found = [np.zeros(0, HOTSPOT)]
        self._count = 0
        self._touching_pairs = [np.zeros((2, 0), int)]
        # A seam is where two blocks meet. The first of them leaves the pieces along its edge here.
        self._open_seams: dict[tuple[str, int, int], Integers] = {}

    def add(self, found: NDArray[Any], labels: Integers, block: Block) -> None:
        """Take a block's pieces. `found` has a `HOTSPOT` for each of the labels from 1 on."""
        # Each seam is known by its direction and its first corner, which both of its blocks agree on.
        edges = {
            ("across", block.rows.start, block.columns.start): labels[0],
            ("across", block.rows.stop, block.columns.start): labels[-1],
            ("down", block.rows.start, block.columns.start): labels[:, 0],
            ("down", block.rows.start, block.columns.stop): labels[:, -1],
        }
        for seam, edge_labels in edges.items():
            piece_numbers = np.where(edge_labels, edge_labels - 1 + self._count, NO_PIECE)
            if seam in self._open_seams:
                facing = np.stack([piece_numbers, self._open_seams.pop(seam)])
                are_both_hot = (facing != NO_PIECE).all(axis=0)
                self._touching_pairs.append(np.unique(facing[:, are_both_hot], axis=1))
            else:
                self._open_seams[seam] = piece_numbers
        self._found.append(found)
        self._count += len(found)

    def joined(self) -> NDArray[Any]:
        """Give a `HOTSPOT` for each group of pieces that touch."""
        pieces = np.concatenate(self._found)
        first, second = np.hstack(self._touching_pairs)
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(self._count, self._count))
        count, spot_of_piece = connected_components(graph, directed=False)
        labels = spot_of_piece + 1
        spots = _measure(
            labels, count, pieces["area"], means=pieces["mean_probability"], peaks=pieces["peak_probability"]
        )
        for name in ("samples", "samples_past_limit"):
            spots[name] = _sums(labels, count, pieces[name])
        spots["wkb"] = _joined_outlines(pieces["wkb"], spot_of_piece)
        return spots


def _ranked(spots: NDArray[Any]) -> NDArray[Any]:
    """Put the largest first. Areas are rounded, so that of two with as many cells the likelier leads."""
    rounded_areas = spots["area"].astype(np.float32)
    return spots[np.lexsort([-spots["mean_probability"], -rounded_areas])]


def _joined_outlines(piece_wkb: NDArray[Any], spot_of_piece: Integers) -> NDArray[Any]:
    """Give each hot spot's outline as WKB. Most have one piece, whose outline is taken as it is."""
    piece_counts = np.bincount(spot_of_piece)
    outlines = np.empty(len(piece_counts), object)
    outlines[spot_of_piece] = piece_wkb
    by_spot = np.argsort(spot_of_piece, kind="stable")
    ends = piece_counts.cumsum()
    starts = ends - piece_counts
    for spot in np.flatnonzero(piece_counts > 1):
        own_pieces = by_spot[starts[spot] : ends[spot]]
        outlines[spot] = _merge(shapely.from_wkb(piece_wkb[own_pieces])).wkb
    return outlines


def _merge(parts: Shapes) -> shapely.Polygon:
    """No seam reaches a part's own holes, so they stay out of the union, which they would slow down."""
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    is_shell = np.diff(part_of_ring, prepend=-1) > 0
    union = shapely.union_all(shapely.polygons(rings[is_shell]))
    # Simplifying by nothing drops the vertices that the seams left on straight sides.
    shell, *new_holes = shapely.get_rings(union.simplify(0, preserve_topology=False))
    holes = [*new_holes, *rings[~is_shell]]
    return shapely.polygons(shell, holes or None)


def _sums(labels: Integers, count: int, weights: Floats | Flags | None = None) -> NDArray[Any]:
    """Sum the weights, or count, for each label from 1 to `count`. Label 0 is outside every hot spot."""
    return np.bincount(labels, weights, minlength=count + 1)[1:]


def _measure(labels: Integers, count: int, areas: Floats, *, means: Floats, peaks: Floats) -> NDArray[Any]:
    """Give a `HOTSPOT` for each label from 1 to `count`, with its area and its probabilities filled in.

    The arrays describe the parts, which are cells or pieces: each one's label, area, and mean and peak
    probability.
    """
    highest = np.zeros(count + 1, peaks.dtype)
    np.maximum.at(highest, labels, peaks)
    spots = np.zeros(count, HOTSPOT)
    spots["area"] = _sums(labels, count, areas)
    spots["peak_probability"] = highest[1:]
    spots["mean_probability"] = _sums(labels, count, areas * means) / spots["area"]
    return spots
