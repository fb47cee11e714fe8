"""Real processes: signals, full disks, cron's environment and a terminal."""

import json
import os
import pty
import resource
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from tests.results import checksums, read_summary, wait_for_line

LONG_RUN = "run job.yaml -t 45 --set grid.resolution=0.25"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_run_holds_the_folder_until_it_dies_and_leaves_the_old_results(riskmap, start, how):
    riskmap("run job.yaml")
    before = checksums()
    process = start(LONG_RUN)
    wait_for_line(process, "Mapping")
    process.send_signal(signal.SIGSTOP)
    assert "Another riskmap run" in riskmap("run job.yaml", code=1).stderr
    process.send_signal(how)
    process.send_signal(signal.SIGCONT)
    assert process.wait() == (-how if how == signal.SIGKILL else 1)
    assert "Traceback" not in process.stderr.read()
    assert checksums() == before
    assert Path("out/.riskmap/work").exists() == (how == signal.SIGKILL)

    riskmap("run job.yaml -t 40")
    assert set(checksums()) == {*read_summary()["files"], "summary.json"}
    assert not Path("out/.riskmap/work").exists()


def test_a_full_disk_leaves_the_old_results(riskmap, start):
    riskmap("run job.yaml")
    before = checksums()
    process = start(LONG_RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)))
    _, said = process.communicate()
    assert process.returncode == 1
    assert "do not fit on the disk" in said and "Traceback" not in said
    assert checksums() == before
    assert not Path("out/.riskmap/work").exists()


def test_under_cron(project, start):
    (project / "survey.csv").write_text((project / "survey.csv").read_text().replace("lead", "Pb_µg"))
    (project / "job.yaml").write_text((project / "job.yaml").read_text().replace("lead", "Pb_µg"))
    (elsewhere := project / "elsewhere").mkdir()
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "HOME": os.devnull}
    line = "run ../job.yaml --quiet --json --log-file ../logs/run.log --set output.report=true"
    process = start(line, env=bare, cwd=elsewhere)
    printed, said = process.communicate()
    assert process.returncode == 0
    assert said.splitlines() == [f"Warning: {warning}" for warning in read_summary()["warnings"]]
    assert json.loads(printed) == read_summary()
    assert "Pb_µg runs from" in Path("logs/run.log").read_text()
    assert list(elsewhere.iterdir()) == []


def test_the_log_keeps_refusals_too(riskmap):
    riskmap("run job.yaml --log-file run.log --set bootstrap.B=x", code=2)
    riskmap("run job.yaml --log-file run.log --value tin", code=2)
    assert Path("run.log").read_text().count("Error: ") == 2


def test_a_terminal_gets_bars_and_a_table(start):
    screen, terminal = pty.openpty()
    process = start("run job.yaml", stderr=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"})
    os.close(terminal)
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as output:  # Linux ends it with an error
        while chunk := output.read(4096):
            shown += chunk
    assert process.wait() == 0
    assert all(part in shown.decode() for part in ("━", "Mapping", "Expected area", "Results: "))
