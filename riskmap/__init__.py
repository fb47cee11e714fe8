"""Maps of the probability that a threshold is exceeded, from point measurements.

The names below are the public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riskmap.errors import InputError

if TYPE_CHECKING:
    from riskmap.api import Model, fit
    from riskmap.running import run

__all__ = ["InputError", "Model", "fit", "run"]


def __getattr__(name: str) -> Any:
    """Load the numerics on first use, so that `riskmap --help` and config errors come at once."""
    if name not in __all__:
        raise AttributeError(f"module 'riskmap' has no attribute {name!r}")
    module = import_module("riskmap.running" if name == "run" else "riskmap.api")
    return getattr(module, name)
