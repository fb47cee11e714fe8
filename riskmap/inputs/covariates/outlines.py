"""The nearest of many points, lines and polygon outlines, in true metres, for very many places at once."""

import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.geo.areas import geocentric
from riskmap.geo.globe import to_degrees
from riskmap.geo.lines import with_short_edges
from riskmap.geo.parts import points_and_lines
from riskmap.geo.placement import Shapes, convert

MEAN_RADIUS = 6_371_008.8
# Edges are cut into pieces of ten metres, or less in a small area, as far as this many extra vertices allow.
MOST_CUTS, PIECE_METRES, PIECES_ACROSS = 300_000, 10.0, 1000


class Outlines:
    """Distances are measured through space, where there is no seam, pole or distortion, and then bent."""

    def __init__(self, shapes: Shapes, crs: CRS | None) -> None:
        self._crs = crs
        parts, owners = points_and_lines(shapes)
        vertices, part = shapely.get_coordinates(
            with_short_edges(parts, crs) if crs else parts, return_index=True
        )
        vertices = self._in_space(vertices)
        placed = np.isfinite(vertices).all(axis=1)
        vertices, part = vertices[placed], part[placed]
        self.width = float(np.linalg.norm(np.ptp(vertices, axis=0)))
        edges = np.diff(vertices, axis=0, append=vertices[-1:]) * (np.diff(part, append=-1) == 0)[:, None]
        lengths = np.linalg.norm(edges, axis=1)
        piece = max(lengths.sum() / (MOST_CUTS + len(edges)), min(self.width / PIECES_ACROSS, PIECE_METRES))
        cuts = np.maximum(np.ceil(lengths / (piece or 1)), 1).astype(np.intp)
        edge = np.repeat(np.arange(len(edges)), cuts)
        self._steps = (edges / cuts[:, None])[edge]
        """From each vertex to the next of its line, and zero at a line's end."""
        self._vertices = (
            vertices[edge] + self._steps * (np.arange(len(edge)) - (cuts.cumsum() - cuts)[edge])[:, None]
        )
        self._owners = owners[part[edge]]
        # Boxes that shrink to fit a line would make a search from afar many times slower.
        self._tree = KDTree(self._vertices, leafsize=32, compact_nodes=False, balanced_tree=False)

    def nearest(self, points: Floats, crs: CRS | None, reach: float = np.inf) -> tuple[Floats, Integers]:
        """The distance, and which shape is at it. NaN and -1 beyond the reach, or off the Earth."""
        places = self._in_space(convert(points, crs, self._crs))
        distances, owners = np.full(len(places), np.nan), np.full(len(places), -1)
        rows = np.flatnonzero(np.isfinite(places).all(axis=1))
        bound = reach + np.linalg.norm(self._steps, axis=1).max() if reach < np.inf else reach
        vertex = self._tree.query(places[rows], distance_upper_bound=bound)[1]
        rows, vertex = rows[vertex < self._tree.n], vertex[vertex < self._tree.n]
        chords = np.minimum(self._to_piece(places[rows], vertex), self._to_piece(places[rows], vertex - 1))
        if self._crs:
            chords = 2 * MEAN_RADIUS * np.arcsin(np.minimum(chords / (2 * MEAN_RADIUS), 1))
        within = chords <= reach
        distances[rows[within]], owners[rows[within]] = chords[within], self._owners[vertex[within]]
        return distances, owners

    def _to_piece(self, places: Floats, start: Integers) -> Floats:
        offsets, steps = places - self._vertices[start], self._steps[start]
        along = np.einsum("ij,ij->i", offsets, steps) / np.einsum("ij,ij->i", steps, steps).clip(1e-300)
        return np.asarray(np.linalg.norm(offsets - along.clip(0, 1)[:, None] * steps, axis=1))

    def _in_space(self, points: Floats) -> Floats:
        """From the Earth's centre. Local coordinates stay as they are."""
        if self._crs is None:
            return points
        degrees = to_degrees(points, self._crs)
        return 1000 * geocentric(np.where(np.isfinite(degrees), degrees, np.nan))
