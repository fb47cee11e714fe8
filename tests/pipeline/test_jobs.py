"""What a job says about its data before anything is fitted."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from riskmap.config.keys import input_paths
from riskmap.config.loading import Override, load_config
from riskmap.formats.reading import read_records
from riskmap.pipeline.cautions import review_thresholds
from riskmap.pipeline.job import job_from_records
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.recipe import recipe
from tests.reading import said_by

EXPORTS = Path(__file__).parents[1] / "files" / "exports"


def test_single_readings_that_pass_a_threshold_are_counted():
    config = load_config(EXPORTS / "several_days" / "job.yaml", [Override.parse("thresholds=[150, 9000]")])
    job = job_from_records(config, read_records(config.data), (), config.data.value, Journal())
    lines = config.data.path.read_text().splitlines()[1:]
    readings = [float(line.split(",")[3]) for line in lines]
    beyond, merged, counted = said_by(review_thresholds, job).warnings
    assert f"9000 lies beyond the data, above the highest measurement, {max(readings):g} ug/m3" in beyond
    assert "150 lies above the highest value of a site" in merged
    assert f"{sum(reading >= 150 for reading in readings)} of 490 single readings" in counted

    as_saved = replace(job, survey=replace(job.survey, entries=None))
    assert "highest measurement" not in " ".join(said_by(review_thresholds, as_saved).warnings)


@pytest.mark.parametrize(("direction", "readings", "sites"), [("above", 25, 25), ("below", 0, 0)])
def test_a_non_detect_is_not_counted_on_either_side_of_a_threshold_below_its_limit(
    tmp_path, direction, readings, sites
):
    rows = [f"{k % 5},{k // 5},{value}" for k in range(25) for value in ("<10", 20 + k)]
    (tmp_path / "twice.csv").write_text("\n".join(["x,y,lead", *rows]))
    data = {"path": tmp_path / "twice.csv", "value": "lead", "crs": "local"}
    config = load_config({"data": data, "thresholds": [3, 7], "direction": direction})
    job = job_from_records(config, read_records(config.data), (), "lead", Journal())
    said = said_by(review_thresholds, job)
    counted = next(message.text for message in said.messages if "of 50 single readings" in message.text)
    assert counted.count(f" {readings} of 50 single readings") == 2
    assert counted.count(f"against {sites} of 25 sites") == 2


def test_the_station_file_is_an_input_and_counts_by_content(tmp_path):
    def config_with(name):
        override = Override(("data", "stations"), str(tmp_path / name), "")
        return load_config(EXPORTS / "station_file" / "job.yaml", [override])

    for name in ("a.csv", "b.csv"):
        shutil.copyfile(EXPORTS / "station_file" / "station.csv", tmp_path / name)
    assert tmp_path.resolve() / "a.csv" in input_paths(config_with("a.csv"))
    assert recipe(config_with("a.csv"), "") == recipe(config_with("b.csv"), "")
    (tmp_path / "b.csv").write_text("moved")
    assert recipe(config_with("a.csv"), "") != recipe(config_with("b.csv"), "")
