"""A million-cell job with three raster covariates, against the same job without. Linux only.

The survey is made up: 1,000 samples on 100 by 100 km, whose values depend on all three rasters. The elevation
is in degrees, with some fifteen pixels to a cell; rainfall is coarser than the cells; land cover has classes.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import Transformer
from scipy.ndimage import zoom

from benchmarks.timing import RISKMAP, in_own_process, measure, show_stages

CRS = "EPSG:32632"
WEST = 450_000
SOUTH = 5_200_000
SIDE = 100_000
NORTH = SOUTH + SIDE
SAMPLES = 1000
ARC_SECOND = 1 / 3600
COVER_EFFECTS = np.array([0, 0.4, -0.3, 0, 0.5, -0.4])
JOB = {
    "data": {"path": "survey.csv", "value": "value", "crs": CRS},
    "thresholds": [10, 20, 40],
    "grid": {"bounds": [WEST, SOUTH, WEST + SIDE, NORTH], "shape": [1000, 1000]},
}
COVARIATES = {
    "elevation": "elevation.tif",
    "rain": "rain.tif",
    "cover": {"path": "cover.tif", "classes": True},
}


def write_inputs(folder: Path) -> None:
    """Write the three rasters and the survey."""
    generator = np.random.default_rng(0)
    x = WEST + generator.uniform(0, SIDE, SAMPLES)
    y = SOUTH + generator.uniform(0, SIDE, SAMPLES)

    def save_and_sample(name: str, pixels: np.ndarray, crs: str, transform: rasterio.Affine) -> np.ndarray:
        size = {"height": pixels.shape[0], "width": pixels.shape[1], "count": 1}
        layout = {"driver": "GTiff", "dtype": pixels.dtype, "tiled": True, "compress": "deflate", "nodata": 0}
        with rasterio.open(
            folder / f"{name}.tif", "w", crs=crs, transform=transform, **size, **layout
        ) as file:
            file.write(pixels, 1)
        columns, rows = ~transform * Transformer.from_crs(CRS, crs, always_xy=True).transform(x, y)
        return pixels[rows.astype(int), columns.astype(int)]

    heights = 1500 + 250 * _field(generator, (3600, 5400), feature_sizes=[200, 40, 8])
    elevation = save_and_sample("elevation", heights, "EPSG:4326", _north_up(8.25, 47.9, ARC_SECOND))
    rainfall = 900 + 150 * _field(generator, (100, 100), feature_sizes=[10])
    rain = save_and_sample("rain", rainfall, CRS, _north_up(WEST, NORTH, 1000))
    classes = 1 + np.digitize(_field(generator, (1000, 1000), feature_sizes=[20]), [-1, -0.3, 0.3, 1])
    cover = save_and_sample("cover", classes.astype(np.uint8), CRS, _north_up(WEST, NORTH, 100))

    effects = np.tanh((elevation - 1500) / 300) + (rain - 900) / 500 + COVER_EFFECTS[cover]
    residual_field = _field(generator, (200, 200), feature_sizes=[20, 5])
    residual_pixel = SIDE // len(residual_field)
    residuals = residual_field[
        (y - SOUTH).astype(int) // residual_pixel, (x - WEST).astype(int) // residual_pixel
    ]
    values = np.exp(3 + effects + 0.4 * residuals + generator.normal(0, 0.15, SAMPLES))
    survey = np.column_stack([x, y, values])
    np.savetxt(folder / "survey.csv", survey, fmt="%.9g", delimiter=",", header="x,y,value", comments="")


def _field(generator: np.random.Generator, shape: tuple[int, int], feature_sizes: list[int]) -> np.ndarray:
    """Draw a field with features of these sizes in pixels, the larger ones the stronger."""
    total = np.zeros(shape, np.float32)
    for size in feature_sizes:
        noise = generator.normal(size=(shape[0] // size, shape[1] // size)).astype(np.float32)
        total += size * zoom(noise, size, order=1)
    return total / total.std()


def _north_up(left: float, top: float, pixel_size: float) -> rasterio.Affine:
    return rasterio.Affine(pixel_size, 0, left, 0, -pixel_size, top)


def cpu_seconds(name: str, config: dict[str, Any], folder: Path) -> float:
    """Run a job, print the cost of the whole process, and give its CPU time."""
    (folder / f"{name}.yaml").write_text(json.dumps(config))
    cost = measure(folder, *RISKMAP, "run", f"{name}.yaml", "--quiet", "--out", name)
    print(f"{name}: {cost.cpu_seconds:.1f} s of CPU, {cost.megabytes:.0f} MB")
    show_stages("by the clock", json.loads((folder / name / "summary.json").read_text())["timings"])
    return cost.cpu_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="where to keep the inputs and results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        in_own_process(write_inputs, folder)
        seconds_without = cpu_seconds("without", JOB, folder)
        seconds_with = cpu_seconds("with", JOB | {"covariates": COVARIATES}, folder)
    print(f"Three covariates take {seconds_with / seconds_without:.2f} times the CPU time.")


if __name__ == "__main__":
    main()
