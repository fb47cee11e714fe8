"""Small copies of the maps, collected block by block, so that a report's size does not follow the grid's."""

import math

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.geo.grid import Block, Grid

MAX_PIXELS_PER_MAP = 400_000
MAX_PIXELS_IN_ALL = 5_000_000
MAX_SIDE = 1600
# A page has up to two maps for each threshold, and about four others.
MAPS_PER_THRESHOLD = 2
OTHER_MAPS = 4


class Preview:
    """Small maps that keep one cell in every `step` each way, so a value on the page is a real cell's.

    The layers are named as in `riskmap.config.layers`, and each is (maps, rows, columns). Any may be absent.
    """

    def __init__(self, grid: Grid, threshold_count: int) -> None:
        rows, columns = grid.lattice.shape
        map_count = MAPS_PER_THRESHOLD * threshold_count + OTHER_MAPS
        pixels = min(MAX_PIXELS_PER_MAP, MAX_PIXELS_IN_ALL / map_count)
        self.grid = grid
        self.step = math.ceil(max(math.sqrt(rows * columns / pixels), max(rows, columns) / MAX_SIDE))
        self.layers: dict[str, Floats] = {}
        self._rows = self._kept(rows)
        self._columns = self._kept(columns)

    def add(self, block: Block, layer: str, values: Floats | Flags) -> None:
        """Take the (m,) or (m, k) values of a block's mapped cells."""
        by_map = values.reshape(len(values), -1).T
        if layer not in self.layers:
            shape = len(by_map), len(self._rows), len(self._columns)
            self.layers[layer] = np.full(shape, np.nan, np.float32)
        rows = slice(*np.searchsorted(self._rows, [block.rows.start, block.rows.stop]))
        columns = slice(*np.searchsorted(self._columns, [block.columns.start, block.columns.stop]))
        kept = np.ix_(self._rows[rows] - block.rows.start, self._columns[columns] - block.columns.start)
        # Only mapped cells have values, so a cell's position among them is a running count.
        positions = block.mapped.cumsum().reshape(block.mapped.shape)[kept] - 1
        self.layers[layer][:, rows, columns] = np.where(block.mapped[kept], by_map[:, positions], np.nan)

    def _kept(self, cells: int) -> np.ndarray:
        """Return the middle cell of each pixel. The last pixel may be cut short."""
        return np.minimum(np.arange(0, cells, self.step) + self.step // 2, cells - 1)
