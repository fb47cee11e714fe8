"""The command line."""

import os


def main() -> None:
    # riskmap runs its own threads, as many as --threads allows. Libraries read these as they load.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "GDAL_NUM_THREADS"):
        os.environ[name] = "1"

    from riskmap.cli.commands import app

    app(prog_name="riskmap")
