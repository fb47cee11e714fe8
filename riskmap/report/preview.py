"""Small copies of the maps, collected block by block, so that a report's size does not follow the grid's."""

import math

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.geo.grid import Block, Grid

MAX_PIXELS_PER_MAP = 400_000
MAX_PIXELS_IN_ALL = 5_000_000
MAX_SIDE = 1600


class Preview:
    """Keeps one cell in every `step` each way, so a value read off the page is that of a real cell.

    The layers are named as in `riskmap.config.layers`. Any may be left out.
    """

    def __init__(self, grid: Grid, threshold_count: int) -> None:
        rows, columns = grid.lattice.shape
        pixels = min(MAX_PIXELS_PER_MAP, MAX_PIXELS_IN_ALL / (2 * threshold_count + 4))
        self.grid = grid
        self.step = math.ceil(max(math.sqrt(rows * columns / pixels), max(rows, columns) / MAX_SIDE))
        self.layers: dict[str, Floats] = {}
        self._rows, self._columns = self._kept(rows), self._kept(columns)

    def add(self, block: Block, layer: str, values: Floats | Flags) -> None:
        """Take the (m,) or (m, k) values of a block's mapped cells."""
        values = values.reshape(len(values), -1)
        if layer not in self.layers:
            shape = values.shape[1], len(self._rows), len(self._columns)
            self.layers[layer] = np.full(shape, np.nan, np.float32)
        rows = slice(*np.searchsorted(self._rows, [block.rows.start, block.rows.stop]))
        columns = slice(*np.searchsorted(self._columns, [block.columns.start, block.columns.stop]))
        kept = np.ix_(self._rows[rows] - block.rows.start, self._columns[columns] - block.columns.start)
        positions = block.mapped.cumsum().reshape(block.mapped.shape)[kept] - 1
        self.layers[layer][:, rows, columns] = np.where(block.mapped[kept], values.T[:, positions], np.nan)

    def _kept(self, cells: int) -> np.ndarray:
        """The middle cell of each pixel. The last pixel may be cut short."""
        return np.minimum(np.arange(0, cells, self.step) + self.step // 2, cells - 1)
