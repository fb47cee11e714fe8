"""The command line."""

import atexit
import gc
import os

from riskmap.parallel.threads import ONE_THREAD_EACH, keep_freed_memory


def main() -> None:
    """Run the `riskmap` command, in a process that is riskmap's own to tune."""
    os.environ.update(ONE_THREAD_EACH)
    keep_freed_memory()
    # Imports make many objects and no garbage. Searching them, at the start and again at exit, would take
    # a tenth of a short run. A command turns the collector back on once it has loaded its modules.
    gc.disable()
    atexit.register(gc.freeze)

    from riskmap.cli.commands import app

    app(prog_name="riskmap")
