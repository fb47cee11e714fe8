"""Maps of the probability that a limit is exceeded, from point measurements.

The names below are the public interface. Every submodule is private and may change.
"""

from typing import TYPE_CHECKING, Any

from riskmap.errors import InputError

if TYPE_CHECKING:
    from riskmap.api import Model, fit

__all__ = ["InputError", "Model", "fit"]


def __getattr__(name: str) -> Any:
    """Load the numerics on first use, so that `riskmap --help` and config errors come at once."""
    if name not in __all__:
        raise AttributeError(f"module 'riskmap' has no attribute {name!r}")
    from riskmap import api

    return getattr(api, name)
