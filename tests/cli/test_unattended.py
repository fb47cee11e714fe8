"""Real processes: signals, full disks, cron's environment and a terminal."""

import errno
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


def test_a_log_on_a_full_disk_costs_one_warning_and_not_the_run(riskmap):
    said = riskmap("fit job.yaml --log-file /dev/full").stderr
    assert said.count("Cannot write the log /dev/full: No space left") == 1
    assert "Logging error" not in said and "model.npz" in read_summary()["files"]


def test_json_into_a_closed_pipe_is_no_failure_but_onto_a_full_disk_is(start):
    process = start("fit job.yaml --json --quiet")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)
    with Path("/dev/full").open("w") as full:
        process = start("fit job.yaml --json --quiet", stdout=full)
    said = "Error: The work is done, but stdout cannot be written: No space left on device.\n"
    assert (process.stderr.read(), process.wait()) == (said, 1)


def test_a_batch_with_one_result_open_elsewhere_exits_1_and_changes_nothing(riskmap, monkeypatch):
    def replace(source, target, replace=os.replace):
        if Path(target).parts[-3:] == ("out", "B", "model.npz") and source != target:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    riskmap("fit job.yaml --set data.group_by=lab")
    before = checksums()
    monkeypatch.setattr(os, "replace", replace)
    said = riskmap("fit job.yaml --set data.group_by=lab --value zinc", code=1).stderr
    assert "B/model.npz is open in another program" in said
    assert checksums() == before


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
