"""The installed version of riskmap."""

from functools import cache
from importlib.metadata import version


@cache
def own_version() -> str:
    """Return the version that pyproject.toml gave when this copy was installed."""
    return version("riskmap")
