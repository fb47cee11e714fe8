import os

# As on the command line. Test processes run side by side, and would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.reading", "tests.commands"]
