"""Reading a command's results as a user's script would."""

import csv
import hashlib
import json
from pathlib import Path

import rasterio


def read_map(path):
    with rasterio.open(path) as raster:
        return raster.read().squeeze()


def read_rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def read_summary(path="out/summary.json"):
    return json.loads(Path(path).read_text())


def checksums(folder="out"):
    """Of every file outside riskmap's own bookkeeping."""
    files = (path for path in Path(folder).rglob("*") if path.is_file() and ".riskmap" not in path.parts)
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }


def wait_for_line(process, text):
    for line in process.stderr:
        if text in line:
            return
    raise AssertionError(f"The process ended without saying {text!r}.")
