"""The stored numbers that stand for no value in a raster's band.

GDAL's mask heeds only the first kind of mark that it finds, and few of those in the CF conventions.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import NDArray
from rasterio import DatasetReader

from riskmap.arrays import Flags
from riskmap.errors import InputError
from riskmap.formats.numbers import matches_codes

# What netCDF leaves in pixels that were never written, unless _FillValue names something else.
DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
# These drivers give a variable's attributes to the dataset, and not to its bands.
DATASET_IS_VARIABLE = ("Zarr", "HDF4Image")
VRT_RESCALING = ("ScaleRatio", "ScaleOffset", "Exponent", "LUT")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class MissingMarks:
    """In the numbers as they are stored, before any scale and offset."""

    codes: frozenset[float] = frozenset()
    least: float = -math.inf
    greatest: float = math.inf

    def find(self, stored: NDArray[np.number]) -> Flags:
        numbers = stored.astype(float)
        outside = (numbers < self.least) | (numbers > self.greatest)
        if stored.dtype.kind != "f":
            return np.asarray(outside | np.isin(numbers, list(self.codes)))
        # Attributes come as rounded text, and often in another precision than the pixels.
        outside[outside] = ~matches_codes(numbers[outside], [self.least, self.greatest])
        return np.asarray(outside | matches_codes(numbers, list(self.codes)))


def attribute_marks(dataset: DatasetReader, band: int) -> MissingMarks:
    """What a band's attributes mark as missing, beside its no-data value."""
    attributes = dataset.tags(band)
    if dataset.driver in DATASET_IS_VARIABLE:
        attributes = dataset.tags() | attributes
    dtype = np.dtype(dataset.dtypes[band - 1])
    scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]

    def numbers(name: str) -> list[float]:
        texts = f"{attributes.get(name, '')} {attributes.get(f'tiles_{name}', '')}"  # See `pass_on_marks`.
        found = [float(text) for text in _NUMBER.findall(texts)]
        if dtype.kind == "u" and attributes.get("_Unsigned", "").lower() == "true":
            # Classic netCDF has only signed types, so it writes 255 as -1.
            return [number + 256**dtype.itemsize if number < 0 else number for number in found]
        return found

    def is_scaled(*given: float) -> bool:
        """CF asks for stored numbers. A fraction beside packed integers shows that the writer gave others."""
        is_packed = dtype.kind != "f" and scale != 0 and (scale, offset) != (1, 0)
        return is_packed and any(math.isfinite(number) and number % 1 for number in given)

    def as_stored(number: float) -> float:
        return float(np.round((number - offset) / scale))

    codes = {as_stored(code) if is_scaled(code) else code for code in numbers("missing_value")}
    codes.update(numbers("_FillValue"))
    if dataset.driver == "netCDF" and "_FillValue" not in attributes and dtype.name in DEFAULT_FILLS:
        codes.add(DEFAULT_FILLS[dtype.name])
    if (nodata := dataset.nodatavals[band - 1]) is not None:
        tolerance = 1e-7 if dtype.kind == "f" else 0  # The attribute is the same number, as rounded text.
        codes = {code for code in codes if not math.isclose(code, nodata, rel_tol=tolerance)}

    ends = numbers("valid_range")
    least = max([-math.inf, *numbers("valid_min"), *(ends[:1] if len(ends) == 2 else [])])
    greatest = min([math.inf, *numbers("valid_max"), *(ends[1:] if len(ends) == 2 else [])])
    if is_scaled(least, greatest):
        least, greatest = sorted([as_stored(least), as_stored(greatest)])
    # A copy that was unpacked keeps the attributes of its original, whose range no longer fits it.
    was_packed = numbers("scale_factor") not in ([], [1]) or numbers("add_offset") not in ([], [0])
    was_unpacked = was_packed and dtype.kind == "f" and (scale, offset) == (1, 0)
    if was_unpacked or least > greatest:
        return MissingMarks(frozenset(codes))
    return MissingMarks(frozenset(codes), least, greatest)


def all_marks(dataset: DatasetReader, band: int) -> MissingMarks:
    """With the no-data value, which GDAL's mask ignores where the file has a mask band too."""
    marks, nodata = attribute_marks(dataset, band), dataset.nodatavals[band - 1]
    return marks if nodata is None else MissingMarks(marks.codes | {nodata}, marks.least, marks.greatest)


def pass_on_marks(band: Element, tile_marks: Mapping[Element, list[MissingMarks]], mosaic: Path) -> None:
    """Give a VRT's band the attributes of its tiles, which GDAL does not look at.

    `tile_marks` has the marks of all bands of the file that each SourceFilename names.
    """
    found, is_rescaled = set(), False
    for source in band.iterfind("*[SourceFilename]"):
        of_bands = tile_marks[source.findall("SourceFilename")[0]]
        number = source.findtext("SourceBand", "1").strip()
        if number.isdecimal() and source.tag != "Overview":
            found.update(of_bands[int(number) - 1 : int(number)])
            is_rescaled |= any(step.tag in VRT_RESCALING for step in source)
    if found <= {MissingMarks()}:
        return
    if len(found) > 1 or is_rescaled:
        raise InputError(
            f"{mosaic.name} {'rescales' if is_rescaled else 'mixes'} tiles that mark missing pixels by "
            "attributes of their own, such as missing_value or valid_range. Save the tiles as GeoTIFFs "
            "that have only a no-data value, and build the mosaic from those."
        )
    (marks,) = found
    # The band's own missing_value and range still hold, since these go under other names.
    metadata = next((item for item in band.iterfind("Metadata") if not item.get("domain")), None)
    metadata = SubElement(band, "Metadata") if metadata is None else metadata
    SubElement(metadata, "MDI", key="tiles_missing_value").text = ",".join(map(str, marks.codes))
    SubElement(metadata, "MDI", key="tiles_valid_min").text = str(marks.least)
    SubElement(metadata, "MDI", key="tiles_valid_max").text = str(marks.greatest)
