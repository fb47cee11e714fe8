import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import rasterio

from tests.builders import save_raster

# As from Python, where the caller may have used rasterio already, and wants its environment back.
SCRIPT = """
import os, sys, rasterio
rasterio.open("like.tif").close()
from riskmap.cli.commands import app
for command in ("run", "simulate"):
    app(f"{command} job.yaml --threads 2 --out {command} --set bootstrap.B=20".split(), standalone_mode=False)
print(*(os.environ[name] for name in sys.argv[1:]))
"""


def test_rasters_keep_their_crs_beside_another_programs_proj(project):
    (project / "foreign").mkdir()
    with closing(sqlite3.connect("foreign/proj.db")) as database:
        database.execute("CREATE TABLE metadata (key, value)")
    save_raster("like.tif", np.ones((5, 5)), 3035, 4_251_500, 3_150_000, 200)
    job = (project / "job.yaml").read_text().splitlines()
    (project / "job.yaml").write_text(
        "\n".join("grid: {like: like.tif}" if "grid" in line else line for line in job)
    )
    foreign = dict.fromkeys(["PROJ_LIB", "PROJ_DATA", "GDAL_DATA"], "foreign")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *foreign], env=os.environ | foreign, capture_output=True, text=True
    )
    assert done.stdout.split() == ["foreign"] * 3, done.stderr
    maps = list(project.glob("*/*.tif"))
    assert len(maps) >= 3, done.stderr
    for path in maps:
        with rasterio.open(path) as raster:
            assert raster.crs.to_epsg() == 3035
