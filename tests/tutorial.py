"""Follows docs/tutorial.md as a reader would. Its test and the script that makes its pictures share this."""

import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

from typer.testing import CliRunner

from riskmap.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "tutorial.md"
CONFIG = "lead.yaml"
FENCED_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Step(NamedTuple):
    """A command of the page, what it printed, and the lines that the page says it prints."""

    command: str
    printed: str
    shown: list[str]


def run_command(command: str, folder: Path) -> str:
    """Run a `riskmap` command line in the folder, and return what it printed. It must succeed."""
    program, *arguments = shlex.split(command)
    assert program == "riskmap", command
    with chdir(folder):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stderr


def follow_tutorial(folder: Path) -> list[Step]:
    """Run the page's `sh` blocks in an empty folder, and add its `yaml` blocks to the config on the way."""
    shutil.copytree(ROOT / "sample_data", folder / "sample_data")
    steps = []
    for language, block in FENCED_BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        if language == "sh":
            steps += [Step(line, run_command(line, folder), shown=[]) for line in block.splitlines()]
        elif language == "yaml":
            with (folder / CONFIG).open("a", encoding="utf-8") as config:
                config.write(block)
        else:
            steps[-1].shown.extend(block.splitlines())
    return steps
