"""A national hazard map beside scikit-learn's random forest: 15,000 samples, 30 rasters, a million cells.

Needs PyPI's scikit-learn. Linux only; leave the machine idle. The country is made up, and known everywhere:
twelve of its rasters have an effect, and neighbouring rasters are correlated, as real ones are.
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import zoom

from benchmarks.speed import PEERS, in_turns, measure, show

CRS, WEST, NORTH, CELLS, CELL = "EPSG:3035", 4_000_000, 3_500_000, 1000, 500
SAMPLES, RASTERS, CLASS_RASTERS, THRESHOLD = 15_000, 30, 2, 10
NAMES = [f"covariate_{number:02}" for number in range(RASTERS)]
JOB = {
    "data": {"path": "survey.csv", "value": "value", "crs": CRS},
    "covariates": {
        name: {"path": f"{name}.tif", "classes": number < CLASS_RASTERS} for number, name in enumerate(NAMES)
    },
    "thresholds": [THRESHOLD],
    "grid": {"like": f"{NAMES[0]}.tif"},
    "output": {"layers": ["conditional"]},
}


def write_inputs(folder: Path) -> None:
    generator = np.random.default_rng(0)

    def field(*sizes: int) -> np.ndarray:
        """With features of these sizes in cells."""
        total = sum(zoom(generator.normal(size=(CELLS // size,) * 2), size, order=1) for size in sizes)
        return np.asarray(total / np.std(total))

    logs, last = 1.5 + 0.5 * field(100, 20, 5) + generator.normal(0, 0.5, (CELLS, CELLS)), field(50, 4)
    place = rasterio.Affine(CELL, 0, WEST, 0, -CELL, NORTH)
    for number, name in enumerate(NAMES):
        last = 0.6 * last + 0.8 * field(125, 25, 4)
        if number < CLASS_RASTERS:
            pixels = np.digitize(last, np.linspace(-1.5, 1.5, 11)).astype(np.uint8)
            logs += generator.normal(0, 0.3, 12)[pixels]
        else:
            pixels = (np.exp(last) if number % 2 else last).astype(np.float32)
            logs += generator.normal(0, 0.3) * np.tanh(last + generator.normal()) * (number % 3 == 2)
        layout = {"tiled": True, "compress": "deflate"}
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", CELLS, CELLS, 1, CRS, place, pixels.dtype, **layout
        ) as raster:
            raster.write(pixels, 1)
    rows, columns = np.divmod(generator.choice(CELLS**2, SAMPLES, replace=False), CELLS)
    across, down = generator.uniform(0.05, 0.95, (2, SAMPLES))
    survey = np.column_stack([*(place * (columns + across, rows + down)), np.exp(logs[rows, columns])])
    np.savetxt(folder / "survey.csv", survey, "%.9g", ",", header="x,y,value", comments="")
    np.save(folder / "passes.npy", logs >= np.log(THRESHOLD))
    (folder / "job.yaml").write_text(json.dumps(JOB))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="where to keep the inputs and results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        # In a process of its own, or the jobs would inherit its peak of memory.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(write_inputs, [folder])
        own = partial(measure, folder, sys.executable, "-m", "riskmap", "run", "job.yaml")
        forest = partial(measure, folder, sys.executable, PEERS / "forest_case.py", THRESHOLD)
        own_cost, forest_cost = in_turns([own, forest], options.rounds)
        show("The national job", own_cost, "the forest", forest_cost)
        print(f"  (stages: {json.loads((folder / 'out' / 'summary.json').read_text())['timings']})")
        for who, name in (("riskmap", f"out/conditional_{THRESHOLD}.tif"), ("the forest", "forest.tif")):
            with rasterio.open(folder / name) as raster:
                errors = raster.read(1) - np.load(folder / "passes.npy")
            print(f"  Brier score of {who}: {np.mean(errors**2):.4f}")


if __name__ == "__main__":
    main()
