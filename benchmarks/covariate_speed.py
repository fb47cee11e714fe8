"""A million-cell job with three raster covariates, against the same job without. Linux only.

The survey is made up: 1,000 samples on 100 by 100 km, whose values depend on all three rasters. The elevation
is in degrees, with some fifteen pixels to a cell; rainfall is coarser than the cells; land cover has classes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import Transformer
from scipy.ndimage import zoom

CRS, WEST, SOUTH, SIDE = "EPSG:32632", 450_000, 5_200_000, 100_000
ARC_SECOND = 1 / 3600
JOB = {
    "data": {"path": "survey.csv", "value": "value", "crs": CRS},
    "thresholds": [10, 20, 40],
    "grid": {"bounds": [WEST, SOUTH, WEST + SIDE, SOUTH + SIDE], "shape": [1000, 1000]},
}
COVARIATES = {
    "elevation": "elevation.tif",
    "rain": "rain.tif",
    "cover": {"path": "cover.tif", "classes": True},
}


def write_inputs(folder: Path) -> None:
    generator = np.random.default_rng(0)

    def field(rows: int, columns: int, *sizes: int) -> np.ndarray:
        """With features of these sizes in pixels, the larger ones the stronger."""
        layers = (
            size
            * zoom(generator.normal(size=(rows // size, columns // size)).astype(np.float32), size, order=1)
            for size in sizes
        )
        total = sum(layers, np.zeros((rows, columns), np.float32))
        return total / total.std()

    def save(name: str, pixels: np.ndarray, crs: str, left: float, top: float, size: float) -> np.ndarray:
        """And give its values at the samples."""
        transform, path = rasterio.Affine(size, 0, left, 0, -size, top), folder / f"{name}.tif"
        layout = {"tiled": True, "compress": "deflate", "nodata": 0}
        with rasterio.open(
            path, "w", "GTiff", *pixels.shape[::-1], 1, crs, transform, pixels.dtype, **layout
        ) as file:
            file.write(pixels, 1)
        columns, rows = ~transform * Transformer.from_crs(CRS, crs, always_xy=True).transform(x, y)
        return pixels[rows.astype(int), columns.astype(int)]

    x, y = generator.uniform(0, SIDE, (2, 1000)) + np.array([[WEST], [SOUTH]])
    heights = 1500 + 250 * field(3600, 5400, 200, 40, 8)
    elevation = save("elevation", heights, "EPSG:4326", 8.25, 47.9, ARC_SECOND)
    rain = save("rain", 900 + 150 * field(100, 100, 10), CRS, WEST, SOUTH + SIDE, 1000)
    classes = np.digitize(field(1000, 1000, 20), [-1, -0.3, 0.3, 1]).astype(np.uint8) + 1
    cover = save("cover", classes, CRS, WEST, SOUTH + SIDE, 100)
    effects = (
        np.tanh((elevation - 1500) / 300) + (rain - 900) / 500 + np.array([0, 0.4, -0.3, 0, 0.5, -0.4])[cover]
    )
    rest = field(200, 200, 20, 5)[(y - SOUTH).astype(int) // 500, (x - WEST).astype(int) // 500]
    values = np.exp(3 + effects + 0.4 * rest + generator.normal(0, 0.15, len(x)))
    np.savetxt(
        folder / "survey.csv", np.column_stack([x, y, values]), "%.9g", ",", header="x,y,value", comments=""
    )


def measure(name: str, config: dict[str, Any], folder: Path) -> float:
    """Print the cost of the whole process, and give its CPU time."""
    (folder / f"{name}.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "riskmap", "run", f"{name}.yaml", "--quiet", "--out", name]
    process = subprocess.Popen(command, cwd=folder)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    timings = json.loads((folder / name / "summary.json").read_text())["timings"]
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{name}: {seconds:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB")
    print(
        f"  (by the clock: {', '.join(f'{stage} {time:.1f}' for stage, time in timings.items())})", flush=True
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="where to keep the inputs and results")
    with tempfile.TemporaryDirectory() as scratch:
        folder = parser.parse_args().folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        # In a process of its own, or the jobs would inherit its peak of memory.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(write_inputs, [folder])
        without = measure("without", JOB, folder)
        ratio = measure("with", JOB | {"covariates": COVARIATES}, folder) / without
    print(f"Three covariates take {ratio:.2f} times the CPU time.")


if __name__ == "__main__":
    main()
