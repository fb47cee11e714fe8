"""KML placemarks and GPX waypoints. Nothing that such a file links to is fetched."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from pyproj import CRS

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing
from riskmap.formats.descriptions import described_fields, whole_text
from riskmap.formats.files import require_row_limit
from riskmap.formats.records import Records
from riskmap.formats.sources import Source
from riskmap.formats.xml_stream import XmlStream
from riskmap.messages import say

GPX_LAYERS = {"wpt": "waypoints", "trkpt": "track_points", "rtept": "route_points"}


@dataclass(frozen=True, slots=True)
class _Feature:
    layers: tuple[str, ...]
    geometry: shapely.Geometry | None
    fields: dict[str, str]


def read_kml(path: Path, source: Source) -> Records:
    """The placemarks of the right kind, in all folders or in the one that `layer` names."""
    file, stream = source.path.name, XmlStream(path, source)
    features, links = [], 0
    for line, parents, element in stream.elements({"Placemark", "NetworkLink"}):
        if element.tag == "NetworkLink":
            links += 1
            continue
        folders = tuple(filter(None, ((parent.findtext("name") or "").strip() for parent in parents)))
        fields = _kml_fields(element)
        if parents and parents[-1].tag == "Folder":
            fields.setdefault("folder", (parents[-1].findtext("name") or "").strip())
        features.append(_Feature(folders, _kml_geometry(element, f"{file}, line {line}"), fields))
    if links and not features:
        raise InputError(
            f"{file} holds only network links, which are not followed. Save the places themselves as KML."
        )
    features = _in_layer(features, source)
    kind = " or ".join(("point", "line", "polygon")[dimension] for dimension in source.dimensions)
    fitting = [
        item for item in features if shapely.get_dimensions(item.geometry) in (*source.dimensions, -1)
    ] or features
    records = _records(fitting, file)
    if others := len(features) - len(fitting):
        records = replace(records, skipped={f"placemark that is not a {kind}": others})
    if len(folders := tuple(dict.fromkeys(item.layers[-1] for item in fitting if item.layers))) > 1:
        say(
            Code.READ_AS,
            f"{file}: the folders {listing(folders)} are read together. {source.section}.layer chooses one.",
        )
    if links:
        say(Code.DOUBTFUL_FILE, f"{file} has network links, which are not followed.")
    return records


def read_gpx(path: Path, source: Source) -> Records:
    """The waypoints, or else the points of tracks or routes."""
    file, stream = source.path.name, XmlStream(path, source)
    features = []
    for line, _, element in stream.elements(GPX_LAYERS):
        point = _positions(f"{element.get('lon')},{element.get('lat')}", f"{file}, line {line}")
        leaves = {leaf.tag: (leaf.text or "").strip() for leaf in element.iterfind(".//*") if not len(leaf)}
        features.append(_Feature((GPX_LAYERS[element.tag],), shapely.multipoints(point), leaves))
    present = [layer for layer in GPX_LAYERS.values() if any(layer in item.layers for item in features)]
    if len(present) > 1 and not source.layer:
        say(Code.READ_AS, f"{file}: the layer {present[0]!r} is read.")
    if present and not source.layer:
        source = source.model_copy(update={"layer": present[0]})
    return _records(_in_layer(features, source), file)


def _in_layer(features: list[_Feature], source: Source) -> list[_Feature]:
    if not source.layer:
        return features
    if chosen := [item for item in features if fold(source.layer) in map(fold, item.layers)]:
        return chosen
    layers = dict.fromkeys(layer for item in features for layer in item.layers)
    raise InputError(
        f"{source.path.name} has no layer {source.layer!r}. Set {source.section}.layer to one of: "
        f"{listing(list(layers))}."
    )


def _records(features: Collection[_Feature], file: str) -> Records:
    require_row_limit(len(features), file)
    names = list(dict.fromkeys(name for item in features for name in item.fields))
    return Records(
        file,
        columns=names,
        cells=[Column.of(item.fields.get(name, "") for item in features) for name in names],
        lines=np.arange(1, len(features) + 1),
        line_word="feature",
        geometries=np.array([item.geometry for item in features], dtype=object),
        crs=CRS("EPSG:4326"),
    )


def _kml_fields(placemark: Element) -> dict[str, str]:
    """Where two sources give a field, the more structured one wins."""
    description = placemark.find("description")
    tabled = {} if description is None else described_fields(description)
    own = {"name": "name", "time": "TimeStamp/when"} | ({} if tabled else {"description": "description"})
    fields = {
        name: whole_text(item) for name, tag in own.items() if (item := placemark.find(tag)) is not None
    }
    data = tabled | {item.get("name", ""): whole_text(item.find("value")) for item in placemark.iter("Data")}
    data |= {item.get("name", ""): whole_text(item) for item in placemark.iter("SimpleData")}
    taken = set(map(fold, data))
    fields = {name: text for name, text in fields.items() if name not in taken} | data
    return {name: text.strip() for name, text in fields.items()}


def _kml_geometry(placemark: Element, place: str) -> shapely.Geometry | None:
    """A polygon or line often comes with a point for its label, which is left out."""

    def positions(holder: Element, path: str) -> Iterator[list[tuple[float, ...]]]:
        return filter(None, (_positions(found.text or "", place) for found in holder.iterfind(path)))

    polygons = []
    for polygon in placemark.iter("Polygon"):
        rings = [
            *positions(polygon, "outerBoundaryIs//coordinates"),
            *positions(polygon, "innerBoundaryIs//coordinates"),
        ]
        rings = [ring + ring[:1] * (4 - len(ring)) for ring in rings]
        polygons += [shapely.Polygon(rings[0], rings[1:])] if rings else []
    if polygons:
        return shapely.MultiPolygon(polygons)
    if lines := [line for line in positions(placemark, ".//LineString/coordinates") if len(line) > 1]:
        return shapely.MultiLineString(lines)
    points = [point for found in positions(placemark, ".//Point/coordinates") for point in found]
    return shapely.multipoints(points) if points else None


def _positions(text: str, place: str) -> list[tuple[float, ...]]:
    """From "lon,lat[,height] lon,lat[,height] ..."."""
    tuples = [item.split(",") for item in re.sub(r"\s*,\s*", ",", text).split()]
    try:
        if all(len(item) in (2, 3) for item in tuples):
            return [(float(item[0]), float(item[1])) for item in tuples]
    except ValueError:
        pass
    raise InputError(
        f"{place}: {text.strip()[:60]!r} is not a longitude and latitude, such as 8.5,50.1. Correct it, or "
        "export the file again."
    )
