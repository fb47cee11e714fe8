"""The errors that riskmap raises on purpose, and those of the system that mean a full disk."""

import errno

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the way out."""
