"""The command line."""

import atexit
import gc
import os


def main() -> None:
    # riskmap runs its own threads, as many as --threads allows. Libraries read these as they load.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "GDAL_NUM_THREADS"):
        os.environ[name] = "1"
    # Imports make many objects and no garbage. Searching them, at the start and again at exit, would take
    # a tenth of a short run. A command turns the collector back on once it has loaded its modules.
    gc.disable()
    atexit.register(gc.freeze)

    from riskmap.cli.commands import app

    app(prog_name="riskmap")
