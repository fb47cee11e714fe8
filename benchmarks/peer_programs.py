"""Where the scripts that run other programs are, and whether R can run its ones."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

PEERS = Path(__file__).parent / "peers"


@cache
def has_gstat() -> bool:
    """Say whether R is installed, with the packages gstat and sp."""
    if not shutil.which("Rscript"):
        return False
    loading = subprocess.run(["Rscript", "-e", "library(sp); library(gstat)"], capture_output=True)
    return loading.returncode == 0
