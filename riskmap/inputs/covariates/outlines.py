"""The nearest of many points, lines and polygon outlines, in true metres, for very many places at once."""

import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.geo.areas import METRES_PER_KM, geocentric
from riskmap.geo.globe import to_degrees
from riskmap.geo.lines import with_short_edges
from riskmap.geo.parts import points_and_lines
from riskmap.geo.placement import Shapes, convert

MEAN_RADIUS = 6_371_008.8
# Edges are cut into pieces of ten metres, or less in a small area, as far as this many extra vertices allow.
MOST_CUTS = 300_000
PIECE_METRES = 10.0
PIECES_ACROSS = 1000
NO_SHAPE = -1


class Outlines:
    """Points, lines and the outlines of polygons, indexed to find the nearest to any place.

    The lines are cut into short pieces, so that the nearest vertex lies beside the nearest piece. Distances
    are measured as chords through space, where there is no seam, pole or distortion, and then turned to arcs.
    """

    def __init__(self, shapes: Shapes, crs: CRS | None) -> None:
        self._crs = crs
        parts, shape_of_part = points_and_lines(shapes)
        if crs:
            parts = with_short_edges(parts, crs)
        coordinates, part_of_coordinate = shapely.get_coordinates(parts, return_index=True)
        in_space = self._in_space(coordinates)
        is_on_earth = np.isfinite(in_space).all(axis=1)
        corners = in_space[is_on_earth]
        part_of_corner = part_of_coordinate[is_on_earth]
        self.width = float(np.linalg.norm(np.ptp(corners, axis=0)))
        """This is the diagonal of the box around all shapes."""

        # An edge leads from each corner to the next of its part. That of the last corner has no length.
        has_next = np.diff(part_of_corner, append=-1) == 0
        edges = np.diff(corners, axis=0, append=corners[-1:]) * has_next[:, None]
        piece_counts = self._piece_counts(np.linalg.norm(edges, axis=1))
        edge_of_piece = np.repeat(np.arange(len(edges)), piece_counts)
        first_piece = piece_counts.cumsum() - piece_counts
        place_in_edge = np.arange(len(edge_of_piece)) - first_piece[edge_of_piece]
        # Piece i runs from `_vertices[i]` to `_vertices[i] + _steps[i]`, and belongs to shape `_owners[i]`.
        self._steps = (edges / piece_counts[:, None])[edge_of_piece]
        self._vertices = corners[edge_of_piece] + self._steps * place_in_edge[:, None]
        self._owners = shape_of_part[part_of_corner[edge_of_piece]]
        # Boxes that shrink to fit a line would make a search from afar many times slower.
        self._tree = KDTree(self._vertices, leafsize=32, compact_nodes=False, balanced_tree=False)

    def nearest(self, points: Floats, crs: CRS | None, reach: float = np.inf) -> tuple[Floats, Integers]:
        """Return each point's distance to the nearest shape, and the index of that shape.

        They are NaN and `NO_SHAPE` for a point that is off the Earth or has no shape within `reach`.
        """
        places = self._in_space(convert(points, crs, self._crs))
        on_earth = np.flatnonzero(np.isfinite(places).all(axis=1))
        search_radius = reach
        if reach < np.inf:
            # A piece may be within reach although neither of its ends is.
            search_radius += np.linalg.norm(self._steps, axis=1).max()
        _, found = self._tree.query(places[on_earth], distance_upper_bound=search_radius)
        is_found = found < self._tree.n
        rows = on_earth[is_found]
        vertices = found[is_found]

        # The nearest vertex starts one piece and ends another.
        chords = np.minimum(
            self._to_piece(places[rows], vertices), self._to_piece(places[rows], vertices - 1)
        )
        lengths = _arcs(chords) if self._crs else chords
        within = lengths <= reach
        distances = np.full(len(places), np.nan)
        distances[rows[within]] = lengths[within]
        owners = np.full(len(places), NO_SHAPE)
        owners[rows[within]] = self._owners[vertices[within]]
        return distances, owners

    def _piece_counts(self, edge_lengths: Floats) -> Integers:
        """Return into how many pieces each edge is cut."""
        wanted_length = min(self.width / PIECES_ACROSS, PIECE_METRES)
        affordable_length = edge_lengths.sum() / (MOST_CUTS + len(edge_lengths))
        piece_length = max(affordable_length, wanted_length) or 1  # It would be 0 for a single point.
        return np.maximum(np.ceil(edge_lengths / piece_length), 1).astype(np.intp)

    def _to_piece(self, places: Floats, pieces: Integers) -> Floats:
        """Return the straight distance from each place to its piece."""
        offsets = places - self._vertices[pieces]
        steps = self._steps[pieces]
        squared_lengths = np.einsum("ij,ij->i", steps, steps).clip(1e-300)
        share_along = (np.einsum("ij,ij->i", offsets, steps) / squared_lengths).clip(0, 1)
        return np.asarray(np.linalg.norm(offsets - share_along[:, None] * steps, axis=1))

    def _in_space(self, points: Floats) -> Floats:
        """Return positions in metres from the Earth's centre. Local coordinates stay as they are."""
        if self._crs is None:
            return points
        degrees = to_degrees(points, self._crs)
        return METRES_PER_KM * geocentric(np.where(np.isfinite(degrees), degrees, np.nan))


def _arcs(chords: Floats) -> Floats:
    """Return the distances along the Earth's surface that belong to these straight ones."""
    diameter = 2 * MEAN_RADIUS
    return diameter * np.arcsin(np.minimum(chords / diameter, 1))
