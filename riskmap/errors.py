"""The errors that riskmap raises on purpose."""


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the way out."""
