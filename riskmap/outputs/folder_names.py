"""Users' column and group names as folder names that are safe on every system."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence

MAX_LENGTH = 50
CHECKSUM_LENGTH = 8
# Windows' devices, and the endings of riskmap's own files.
RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.(json|html|npz|tif|qml|csv|gpkg)", re.IGNORECASE
)


def folder_names(titles: Sequence[Sequence[str]]) -> list[str]:
    """Give a folder name for each title, by joining its parts, such as a column and a group, with `_`.

    A name that had to be changed, or that would clash where case is ignored, ends in a checksum of the
    title. It is thereby distinct, and stays the same from run to run.
    """
    joined = ["_".join(parts) for parts in titles]
    uses = Counter(name.casefold() for name in joined)
    names = []
    for parts, name in zip(titles, joined, strict=True):
        safe = re.sub(r"[^\w.-]+", "_", name)[:MAX_LENGTH].strip("._-")
        clashes = uses[name.casefold()] > 1
        if safe == name and not clashes and not RESERVED.fullmatch(name):
            names.append(name)
        else:
            digest = hashlib.sha256("\0".join(parts).encode()).hexdigest()[:CHECKSUM_LENGTH]
            names.append(f"{safe.replace('.', '_')}-{digest}".lstrip("-"))
    return names
