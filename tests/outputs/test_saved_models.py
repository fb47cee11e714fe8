import pickle
from pathlib import Path

import numpy as np
import pytest

from riskmap.errors import InputError
from riskmap.outputs.model_file import FORMAT_VERSION, read_model
from tests.results import checksums, read_rows, read_summary

MODELS = Path(__file__).parent / "models"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_model_of_each_format_still_gives_its_probabilities(riskmap, version):
    stored = MODELS / f"format_{version}.csv"
    riskmap(
        "run -t 20 -t 40 --set output.layers=[] --model",
        stored.with_suffix(".npz"),
        "--set",
        f"targets={stored}",
    )
    for old, new in zip(read_rows(stored), read_rows("out/targets.csv"), strict=True):
        for column in ("p_ge_20", "p_ge_40"):
            assert float(new[column]) == pytest.approx(float(old[column]), abs=0.005)


def test_a_saved_model_gives_the_same_maps_without_the_data(riskmap):
    riskmap("run job.yaml --out direct")
    riskmap("fit job.yaml --set thresholds=null")
    model = checksums()["model.npz"]
    assert set(checksums()) == {"model.npz", "summary.json"}
    Path("survey.csv").unlink()
    assert "differs" not in riskmap("run job.yaml --model out/model.npz").stderr
    assert read_summary()["files"] == read_summary("direct/summary.json")["files"]
    assert checksums()["model.npz"] == model
    riskmap("run job.yaml --model out/model.npz --set data=null --out copy")
    assert read_summary("copy/summary.json")["files"] == read_summary()["files"]


def test_a_config_that_differs_from_the_model_is_pointed_out(riskmap):
    riskmap("fit job.yaml")
    with Path("survey.csv").open("a") as file:
        file.write("new,500010,5700010,20,100,A\n")
    said = riskmap("run job.yaml --model out/model.npz --value zinc --set model.transform=log -q").stderr
    assert "survey.csv is not the data" in said
    assert "of lead, not zinc" in said
    assert "model.transform is log, but was auto" in said


def test_fit_keeps_the_maps_of_the_same_model_and_removes_those_of_another(riskmap):
    riskmap("run job.yaml")
    before = checksums()
    riskmap("fit job.yaml")
    assert checksums() == before
    assert "Removed as out of date" in riskmap("fit job.yaml --value zinc").stderr
    assert set(checksums()) == {"model.npz", "summary.json"}


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def resave(path, **changes):
    with np.load(MODELS / "format_1.npz") as archive:
        np.savez(path, **dict(archive) | changes)


def test_a_newer_model_asks_for_an_upgrade(riskmap):
    resave("new.npz", format_version=FORMAT_VERSION + 1)
    assert "newer riskmap" in riskmap("run job.yaml --model new.npz", code=2).stderr


def test_loading_never_unpickles(project):
    resave("objects.npz", header=np.array([Trap()], dtype=object))
    Path("pickle.npz").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npz", "pickle.npz"):
        with pytest.raises(InputError, match="not a riskmap model"):
            read_model(Path(name))
    assert not Path("sprung").exists()


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    path, whole = tmp_path / "model.npz", (MODELS / "format_1.npz").read_bytes()
    intact = read_model(MODELS / "format_1.npz")
    for place in range(0, len(whole), len(whole) // 100):
        path.write_bytes(whole[:place])
        with pytest.raises(InputError, match="damaged"):
            read_model(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            model = read_model(path)
        except InputError:
            continue
        assert model.fit.describe() == intact.fit.describe()
        assert (model.fit.readings.low == intact.fit.readings.low).all()
