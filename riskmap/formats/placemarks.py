"""KML placemarks and GPX waypoints. Nothing that such a file links to is fetched.

pyogrio is not used, because GDAL's drivers change measurements without a word. In pyogrio 0.12 and 0.13 they
read <LOD as 0 in a KML field that is declared a number, and the position "8,5, 50,25" as longitude 8 and
latitude 5. They drop KML's SimpleData that has no schema and GPX's nested extensions, turn a GPX site 0042
into 42, refuse KML in Windows-1250, and leave the table in a description unread.
"""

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
from riskmap.formats.records import MAX_QUOTED_LENGTH, Records
from riskmap.formats.sources import Source
from riskmap.formats.xml_stream import XmlStream
from riskmap.messages import say

GPX_LAYERS = {"wpt": "waypoints", "trkpt": "track_points", "rtept": "route_points"}
KINDS_BY_DIMENSION = ("point", "line", "polygon")
# This is the dimension that shapely gives to a missing geometry.
NO_DIMENSION = -1
MIN_RING_VERTICES = 4
# A position in KML is a longitude and a latitude, and may have a height.
NUMBERS_IN_A_POSITION = (2, 3)


@dataclass(frozen=True, slots=True)
class _Feature:
    """A placemark or a GPX point, with its attributes."""

    layers: tuple[str, ...]
    """In KML, these are the names of the folders around it, outermost first."""
    geometry: shapely.Geometry | None
    fields: dict[str, str]


def read_kml(path: Path, source: Source) -> Records:
    """Return the placemarks of the kind that the source wants, from all folders or from its `layer`."""
    file = source.path.name
    features = []
    has_links = False
    for line, parents, element in XmlStream(path, source).elements({"Placemark", "NetworkLink"}):
        if element.tag == "NetworkLink":
            has_links = True
        else:
            features.append(_kml_feature(element, parents, f"{file}, line {line}"))
    if has_links and not features:
        raise InputError(
            f"{file} holds only network links, which are not followed. Save the places themselves as KML."
        )
    in_layer = _in_layer(features, source)
    dimensions = (*source.dimensions, NO_DIMENSION)
    of_right_kind = [item for item in in_layer if shapely.get_dimensions(item.geometry) in dimensions]
    # If none is of the right kind, all are kept, so that the caller can say what they are.
    kept = of_right_kind or in_layer
    records = _records(kept, file)
    if left_out := len(in_layer) - len(kept):
        kind = " or ".join(KINDS_BY_DIMENSION[dimension] for dimension in source.dimensions)
        records = replace(records, skipped={f"placemark that is not a {kind}": left_out})
    folders = tuple(dict.fromkeys(item.layers[-1] for item in kept if item.layers))
    if len(folders) > 1:
        say(
            Code.READ_AS,
            f"{file}: the folders {listing(folders)} are read together. {source.section}.layer chooses one.",
        )
    if has_links:
        say(Code.DOUBTFUL_FILE, f"{file} has network links, which are not followed.")
    return records


def read_gpx(path: Path, source: Source) -> Records:
    """Return the points of the source's `layer`, or else the waypoints, or else those of tracks or routes."""
    file = source.path.name
    features = []
    for line, _, element in XmlStream(path, source).elements(GPX_LAYERS):
        place = f"{file}, line {line}"
        longitude = _gpx_degrees(element, "lon", place)
        latitude = _gpx_degrees(element, "lat", place)
        point = shapely.multipoints([(longitude, latitude)])
        leaves = {leaf.tag: (leaf.text or "").strip() for leaf in element.iterfind(".//*") if not len(leaf)}
        features.append(_Feature((GPX_LAYERS[element.tag],), point, leaves))
    present = [layer for layer in GPX_LAYERS.values() if any(layer in item.layers for item in features)]
    if present and not source.layer:
        if len(present) > 1:
            say(Code.READ_AS, f"{file}: the layer {present[0]!r} is read.")
        source = source.model_copy(update={"layer": present[0]})
    return _records(_in_layer(features, source), file)


def _gpx_degrees(point: Element, attribute: str, place: str) -> float:
    """Return a point's `lon` or `lat`. `place` says where the point is in the file, for an error."""
    text = point.get(attribute)
    if text is None:
        raise InputError(f"{place}: the point has no {attribute}. Correct it, or export the file again.")
    try:
        return _number(text)
    except ValueError:
        raise InputError(
            f"{place}: {attribute} is {text[:MAX_QUOTED_LENGTH]!r}, but GPX needs degrees with a decimal "
            "point, such as 8.5. Correct it, or export the file again."
        ) from None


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


def _kml_feature(placemark: Element, parents: tuple[Element, ...], place: str) -> _Feature:
    names = [(parent.findtext("name") or "").strip() for parent in parents]
    fields = _kml_fields(placemark)
    if parents and parents[-1].tag == "Folder":
        fields.setdefault("folder", names[-1])
    return _Feature(tuple(filter(None, names)), _kml_geometry(placemark, place), fields)


def _kml_fields(placemark: Element) -> dict[str, str]:
    """Return a placemark's attributes. Where it gives one in two ways, the more structured way wins."""
    description = placemark.find("description")
    in_table = {} if description is None else described_fields(description)
    data = {item.get("name", ""): whole_text(item.find("value")) for item in placemark.iter("Data")}
    simple_data = {item.get("name", ""): whole_text(item) for item in placemark.iter("SimpleData")}
    custom = in_table | data | simple_data

    standard_tags = {"name": "name", "time": "TimeStamp/when"}
    if not in_table:
        standard_tags["description"] = "description"
    custom_names = set(map(fold, custom))
    standard = {
        name: whole_text(item)
        for name, tag in standard_tags.items()
        if name not in custom_names and (item := placemark.find(tag)) is not None
    }
    return {name: text.strip() for name, text in (standard | custom).items()}


def _kml_geometry(placemark: Element, place: str) -> shapely.Geometry | None:
    """Return a placemark's polygons, or else its lines, or else its points.

    A polygon or a line often comes with a point for its label, which is thus left out.
    """

    def positions(holder: Element, path: str) -> Iterator[list[tuple[float, ...]]]:
        return filter(None, (_positions(found.text or "", place) for found in holder.iterfind(path)))

    polygons = []
    for polygon in placemark.iter("Polygon"):
        rings = [
            *positions(polygon, "outerBoundaryIs//coordinates"),
            *positions(polygon, "innerBoundaryIs//coordinates"),
        ]
        if rings:
            # shapely refuses a ring with too few vertices, so such a ring repeats its first.
            shell, *holes = (ring + ring[:1] * (MIN_RING_VERTICES - len(ring)) for ring in rings)
            polygons.append(shapely.Polygon(shell, holes))
    if polygons:
        return shapely.MultiPolygon(polygons)
    if lines := [line for line in positions(placemark, ".//LineString/coordinates") if len(line) > 1]:
        return shapely.MultiLineString(lines)
    texts = [found.text or "" for found in placemark.iterfind(".//Point/coordinates")]
    points = [_one_position(text, place) for text in texts if text.strip()]
    return shapely.multipoints(points) if points else None


def _one_position(text: str, place: str) -> tuple[float, ...]:
    """Return a point's longitude and latitude. With decimal commas, "8,5 50,25" would pass for two points."""
    positions = _positions(text, place)
    if len(positions) != 1:
        raise _not_a_position(text, place)
    return positions[0]


def _positions(text: str, place: str) -> list[tuple[float, ...]]:
    """Return the longitudes and latitudes in a text such as "lon,lat[,height] lon,lat[,height]"."""
    positions = []
    for position in re.sub(r"\s*,\s*", ",", text).split():
        try:
            # A height is not used, but one that is no number shows that the commas mean something else.
            numbers = tuple(map(_number, position.removesuffix(",").split(",")))
        except ValueError:
            raise _not_a_position(text, place) from None
        if len(numbers) not in NUMBERS_IN_A_POSITION:
            raise _not_a_position(text, place)
        positions.append(numbers[:2])
    return positions


def _number(text: str) -> float:
    """Return the number, or raise ValueError. Python alone would read 8_5 as 85."""
    if "_" in text:
        raise ValueError(text)
    return float(text)


def _not_a_position(text: str, place: str) -> InputError:
    return InputError(
        f"{place}: {text.strip()[:MAX_QUOTED_LENGTH]!r} is not a longitude and latitude, such as 8.5,50.1. "
        "Correct it, or export the file again."
    )
