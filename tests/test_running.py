import copy
import json
import logging
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest

import riskmap


@pytest.fixture
def config(files, tmp_path):
    return {
        "data": {"value": "lead"},
        "thresholds": (np.float32(20.1), np.int64(30)),
        "targets": files / "clean.csv",
        "output": {"directory": tmp_path / "out", "layers": [], "report": False},
    }


def process_state():
    log = logging.getLogger("riskmap")
    return (
        signal.getsignal(signal.SIGTERM),
        log.handlers[:],
        log.level,
        log.propagate,
        logging.root.handlers[:],
    )


def test_a_frame_gives_what_its_file_gives(config, files, tmp_path):
    by_file = config | {"data": {"path": str(files / "clean.csv"), "value": "lead"}, "thresholds": [20.1, 30]}
    (tmp_path / "job.yaml").write_text(
        json.dumps(by_file | {"output": {"layers": [], "report": False}}, default=str)
    )
    before = process_state()
    summary = riskmap.run(str(tmp_path / "job.yaml"))
    assert summary == json.loads((tmp_path / "out/summary.json").read_text()) and process_state() == before
    expected = (tmp_path / "out/targets.csv").read_text()
    (tmp_path / "out/targets.csv").unlink()

    table = pd.read_csv(files / "clean.csv", index_col="site").assign(
        day=pd.Timestamp("2024-03-04"), odd=[1, "a", None] * 30
    )
    frame = geopandas.GeoDataFrame(
        table[["lead", "day", "odd"]], geometry=geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    )
    config["data"] |= {"where": {"day": date(2024, 3, 4), "site": "*"}, "crs": pyproj.CRS(4326)}
    frame_before = frame.copy()
    config_before = copy.deepcopy(config)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda data: riskmap.run(config, data=data), [frame, table])
    assert (tmp_path / "out/targets.csv").read_text() == expected
    assert first["model"] == second["model"] == summary["model"]
    assert frame.equals(frame_before) and config == config_before


@pytest.mark.parametrize(
    ("change", "data", "cause"),
    [
        ({"treshold": 1}, Path("a.csv"), "Did you mean thresholds"),
        ({}, Path("absent.csv"), "does not exist"),
        ({}, [1, 2], "not a list"),
        ({}, pd.DataFrame({"lon": [8], "lat": [50], "zinc": [1]}), "data frame has no column 'lead'"),
        (
            {},
            geopandas.GeoDataFrame({"lead": [1]}, geometry=geopandas.points_from_xy([5e5], [6e6])),
            "no CRS",
        ),
    ],
)
def test_bad_input_raises(change, data, cause, config):
    with pytest.raises(riskmap.InputError, match=cause):
        riskmap.run(config | change, data=data)
