"""GeoJSON's properties, read as they are written.

GDAL reads only UTF-8, skips bad features without a word, respells dates, and gives all of a property's values
one type. So it is left only the geometries.
"""

import json
from pathlib import Path
from typing import Any

from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.sources import Source
from riskmap.formats.typed_columns import cell_text


def split_geojson(path: Path, source: Source) -> tuple[str, dict[str, Column]]:
    """Return the text of the document without its properties, and a column for each property."""
    file = source.path.name
    encoding = find_encoding(path, source)
    try:
        blocks = ("".join(lines) for lines in text_blocks(path, encoding))
        document = json.loads("".join(blocks), strict=False)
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
    features = [document] if document.get("type") == "Feature" else document.get("features")
    rows = []
    for number, feature in enumerate(features if isinstance(features, list) else [], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(f'{file}, feature {number} lacks "type": "Feature". Add it, or export again.')
        rows.append(_pop_properties(feature))
    names = dict.fromkeys(name for row in rows for name in row)
    fields = {name: Column.of(cell_text(row.get(name)) for row in rows) for name in names}
    return json.dumps(document), fields


def _pop_properties(feature: dict[str, Any]) -> dict[str, Any]:
    """Remove a feature's properties and return them. An identifier that is text counts among them."""
    identifier = feature.pop("id", None)
    properties = feature.get("properties")
    feature["properties"] = {}
    named = {"id": identifier} if isinstance(identifier, str) else {}
    return named | (properties if isinstance(properties, dict) else {})
