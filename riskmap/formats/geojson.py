"""Checks on GeoJSON before GDAL sees it, which reads only UTF-8 and skips bad features without a word."""

import json
from pathlib import Path

from riskmap.errors import InputError
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.sources import Source


def checked_geojson(path: Path, source: Source) -> tuple[str, tuple[str, ...]]:
    """The text, and a warning if its code page was guessed."""
    file = source.path.name
    encoding, warnings = find_encoding(path, source)
    text = "".join(map("".join, text_blocks(path, encoding)))
    try:
        document = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid JSON ({error}). Get a whole copy, or export it again."
        ) from None
    crs = json.dumps(document.get("crs")).lower()
    if '"href"' in crs or '"url"' in crs:
        raise InputError(
            f"{file} gives its CRS as a link, which is not followed. Remove its crs member and set "
            f"{source.section}.crs."
        )
    features = document.get("features")
    for number, feature in enumerate(features if isinstance(features, list) else [], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(f'{file}, feature {number} lacks "type": "Feature". Add it, or export again.')
    return text, warnings
