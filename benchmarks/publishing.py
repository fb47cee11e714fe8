"""How well can samples still be located from a published map?

200 samples of a simulated field lie at random on a square, and are mapped with `output.show_samples: false`.
A map bends sharply at its samples, so the search takes the 200 cells where the `median` layer, or a map of
probabilities, bends most. It is compared with guessing 200 cells at random.
"""

import argparse
import logging
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import laplace, maximum_filter
from scipy.spatial import KDTree
from scipy.special import ndtri

import riskmap
from benchmarks.scenarios import Scenario, on_every_core
from riskmap.arrays import Floats

SAMPLES = 200
SIDE = 1000
SPACING = SIDE / SAMPLES**0.5
CELLS_IN_A_SPACING = (10, 6, 4, 2, 1)
# A sample counts as found if a guess lies within this share of the spacing.
NEAR = 0.1
FIELD = Scenario(trend=3, variance=3, scale=0.4, nugget=0.2)


def sharpest_bends(surface: Floats) -> Floats:
    """Give the places of the cells where a map of the square bends more than in the cells around."""
    bends = np.abs(laplace(surface.astype(float), mode="nearest"))
    peaks = np.where(bends == maximum_filter(bends, 3), bends, bends * 1e-9)
    rows, columns = np.unravel_index(np.argsort(-peaks, axis=None)[:SAMPLES], surface.shape)
    cell = SIDE / len(surface)
    return np.column_stack([(columns + 0.5) * cell, SIDE - (rows + 0.5) * cell])


def shares_found(case: tuple[float, int]) -> list[float]:
    """Give the share of the samples that is found from the median, from the probabilities, and by chance."""
    cells_in_a_spacing, seed = case
    logging.getLogger("riskmap").setLevel(logging.ERROR)
    generator = np.random.default_rng(seed)
    places = generator.uniform(0, SIDE, (SAMPLES, 2))
    values = np.exp(np.linalg.cholesky(FIELD.covariance(places / SIDE)) @ generator.standard_normal(SAMPLES))
    cells = round(cells_in_a_spacing * SIDE / SPACING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(
            folder / "data.csv", np.column_stack([places, values]), "%.6g", ",", header="x,y,v", comments=""
        )
        riskmap.run(
            {
                "data": {"path": folder / "data.csv", "value": "v", "crs": "local"},
                "thresholds": [1],
                "grid": {"bounds": [0, 0, SIDE, SIDE], "shape": [cells, cells]},
                "output": {
                    "directory": folder / "out",
                    "layers": ["conditional", "median"],
                    "show_samples": False,
                },
            }
        )
        with rasterio.open(folder / "out" / "median.tif") as raster:
            from_median = sharpest_bends(np.log(raster.read(1).clip(values.min())))
        with rasterio.open(folder / "out" / "conditional_1.tif") as raster:
            from_probabilities = sharpest_bends(ndtri(raster.read(1).clip(0.01, 0.99)))
    by_chance = generator.uniform(0, SIDE, (SAMPLES, 2))
    return [
        float(np.mean(KDTree(guesses).query(places)[0] < NEAR * SPACING))
        for guesses in (from_median, from_probabilities, by_chance)
    ]


def main() -> None:
    """Print the share of samples that is found, for each size of cell."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=6, help="for each size of cell")
    surveys = parser.parse_args().surveys
    found = np.array(list(on_every_core(shares_found, product(CELLS_IN_A_SPACING, range(surveys)))))
    print(f"{'cells in a spacing':20}{'median':>14}{'probabilities':>14}{'chance':>14}")
    for cells, shares in zip(CELLS_IN_A_SPACING, np.split(found, len(CELLS_IN_A_SPACING)), strict=True):
        print(f"{cells:<20}{''.join(f'{share:14.0%}' for share in shares.mean(axis=0))}")


if __name__ == "__main__":
    main()
