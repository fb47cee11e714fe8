"""Files that a GIS puts beside a result, and would go on applying to the next one of that name."""

import re
from collections.abc import Collection
from pathlib import Path, PurePosixPath

# Statistics, overviews, masks and attribute tables, which can have sidecars in turn; and SQLite's journals.
ADDED = re.compile(r"((\.(aux\.xml|aux|ovr|msk|vat\.dbf|vat\.cpg))+|-(wal|shm|journal))$", re.IGNORECASE)
# Erdas overviews, which QGIS and ArcGIS can build, take the place of `.tif`.
SUBSTITUTED = re.compile(r"\.(aux|rrd)$", re.IGNORECASE)


def is_sidecar(name: str) -> bool:
    """Say whether a file's name is that of a sidecar.

    A result can bring one of its own: a CRS that GeoTIFF cannot hold goes into an .aux.xml.
    """
    return bool(ADDED.search(name))


def sidecars(folder: Path, results: Collection[str]) -> list[str]:
    """List the sidecars that `folder` holds for these results. All names are relative to it."""
    owners = set(results)
    found = []
    for subfolder in {PurePosixPath(name).parent for name in owners}:
        if not (folder / subfolder).is_dir():
            continue
        for path in (folder / subfolder).iterdir():
            name = str(subfolder / path.name)
            belongs = ADDED.sub("", name) in owners or SUBSTITUTED.sub(".tif", name) in owners
            if belongs and name not in owners and path.is_file():
                found.append(name)
    return sorted(found)
