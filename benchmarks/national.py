"""A national hazard map beside scikit-learn's random forest: 15,000 samples, 30 rasters, a million cells.

Needs PyPI's scikit-learn. Linux only; leave the machine idle. The country is made up, and known everywhere:
twelve of its rasters have an effect, and neighbouring rasters are correlated, as real ones are.
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import zoom

from benchmarks.peer_programs import PEERS
from benchmarks.timing import RISKMAP, in_own_process, in_turns, measure, show_speed, show_stages
from riskmap.arrays import Floats

CRS = "EPSG:3035"
CELLS_ACROSS = 1000
TRANSFORM = rasterio.Affine(500, 0, 4_000_000, 0, -500, 3_500_000)
SAMPLES = 15_000
RASTERS = 30
CLASS_RASTERS = 2
CLASSES = 12
THRESHOLD = 10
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
    """Write the rasters, the survey, the job, and which cells truly pass the threshold."""
    generator = np.random.default_rng(0)
    log_values = 1.5 + 0.5 * _field(generator, 100, 20, 5)
    log_values += generator.normal(0, 0.5, log_values.shape)
    latent = _field(generator, 50, 4)
    for number, name in enumerate(NAMES):
        latent = 0.6 * latent + 0.8 * _field(generator, 125, 25, 4)
        if number < CLASS_RASTERS:
            pixels = np.digitize(latent, np.linspace(-1.5, 1.5, CLASSES - 1)).astype(np.uint8)
            log_values += generator.normal(0, 0.3, CLASSES)[pixels]
        else:
            is_skewed = number % 2 == 1
            has_effect = number % 3 == 2
            pixels = (np.exp(latent) if is_skewed else latent).astype(np.float32)
            effect = generator.normal(0, 0.3) * np.tanh(latent + generator.normal())
            if has_effect:
                log_values += effect
        _write_raster(folder / f"{name}.tif", pixels)

    rows, columns = np.divmod(generator.choice(CELLS_ACROSS**2, SAMPLES, replace=False), CELLS_ACROSS)
    across, down = generator.uniform(0.05, 0.95, (2, SAMPLES))
    x, y = TRANSFORM * (columns + across, rows + down)
    survey = np.column_stack([x, y, np.exp(log_values[rows, columns])])
    np.savetxt(folder / "survey.csv", survey, fmt="%.9g", delimiter=",", header="x,y,value", comments="")
    np.save(folder / "passes.npy", log_values >= np.log(THRESHOLD))
    (folder / "job.yaml").write_text(json.dumps(JOB))


def _field(generator: np.random.Generator, *sizes: int) -> Floats:
    """Draw a field over the whole country, with features of these sizes in cells."""
    total = sum(zoom(generator.normal(size=(CELLS_ACROSS // size,) * 2), size, order=1) for size in sizes)
    return np.asarray(total / np.std(total))


def _write_raster(path: Path, pixels: np.ndarray) -> None:
    size = {"width": CELLS_ACROSS, "height": CELLS_ACROSS, "count": 1}
    layout = {"driver": "GTiff", "dtype": pixels.dtype, "tiled": True, "compress": "deflate"}
    with rasterio.open(path, "w", crs=CRS, transform=TRANSFORM, **size, **layout) as raster:
        raster.write(pixels, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="where to keep the inputs and results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        in_own_process(write_inputs, folder)
        own = partial(measure, folder, *RISKMAP, "run", "job.yaml")
        forest = partial(measure, folder, sys.executable, PEERS / "forest_case.py", THRESHOLD)
        own_cost, forest_cost = in_turns([own, forest], options.rounds)
        show_speed("The national job", own_cost, "the forest", forest_cost)
        show_stages("stages", json.loads((folder / "out" / "summary.json").read_text())["timings"])
        for who, name in (("riskmap", f"out/conditional_{THRESHOLD}.tif"), ("the forest", "forest.tif")):
            with rasterio.open(folder / name) as raster:
                errors = raster.read(1) - np.load(folder / "passes.npy")
            print(f"  Brier score of {who}: {np.mean(errors**2):.4f}")


if __name__ == "__main__":
    main()
