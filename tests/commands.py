import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from riskmap.cli.commands import app

JOB = """
data: {path: survey.csv, value: lead, crs: "EPSG:25832"}
thresholds: [30, 50]
bootstrap: {B: 200}
grid: {bounds: [500000, 5700000, 501000, 5701000], resolution: 50}
output: {layers: [conditional], report: false}
"""


def write_survey(folder):
    """Lead rises to the east and zinc to the north, on a square kilometre."""
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 1000, (2, 80)).round()
    lead = 20 + 0.04 * x + 5 * np.sin(y / 100) + random.normal(0, 2, 80)
    zinc = 100 + 0.1 * y + random.normal(0, 8, 80)
    rows = [
        f"{n:04d},{x[n] + 500_000},{y[n] + 5_700_000},{lead[n]:.1f},{zinc[n]:.0f},{'AB'[n % 2]}"
        for n in range(80)
    ]
    (folder / "survey.csv").write_text("\n".join(["site,x,y,lead,zinc,lab", *rows]) + "\n")
    (folder / "wells.csv").write_text("id,x,y\n0042,500125,5700525\nw2,500725,5700275\n")
    (folder / "job.yaml").write_text(JOB)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working directory, with survey.csv, wells.csv and job.yaml."""
    write_survey(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def riskmap(project):
    """Run a command line in this process, and check its exit code."""

    def invoke(line, *more, code=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return invoke


@pytest.fixture
def start(project):
    """Start a real process, which is killed after the test if it is still there."""
    started = []

    def launch(line, module="riskmap", **options):
        pipes = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
        }
        started.append(subprocess.Popen([sys.executable, "-m", module, *line.split()], **pipes | options))
        return started[-1]

    yield launch
    for process in started:
        with process:
            process.kill()
