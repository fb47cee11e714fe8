"""The stored numbers that stand for no value in a raster's band.

GDAL's mask heeds only the first kind of mark that it finds, and few of those in the CF conventions.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import NDArray
from rasterio.io import DatasetReader

from riskmap.arrays import Flags
from riskmap.errors import InputError
from riskmap.formats.numbers import SINGLE_PRECISION, matches_codes

# netCDF leaves these in pixels that were never written, unless _FillValue names something else.
DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
# These drivers give a variable's attributes to the dataset, and not to its bands.
DATASET_IS_VARIABLE = ("Zarr", "HDF4Image")
VRT_RESCALING = ("ScaleRatio", "ScaleOffset", "Exponent", "LUT")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)", re.IGNORECASE)


@dataclass(frozen=True)
class MissingMarks:
    """The no-data codes and the valid range of a band, as stored, before any scale and offset."""

    codes: frozenset[float] = frozenset()
    least: float = -math.inf
    greatest: float = math.inf

    def find(self, stored: NDArray[np.number]) -> Flags:
        """Flag the stored numbers that are a code or lie outside the valid range."""
        numbers = stored.astype(float)
        outside = (numbers < self.least) | (numbers > self.greatest)
        if stored.dtype.kind != "f":
            return np.asarray(outside | np.isin(numbers, list(self.codes)))
        # Attributes come as rounded text, and often in another precision than the pixels.
        outside[outside] = ~matches_codes(numbers[outside], [self.least, self.greatest])
        return np.asarray(outside | matches_codes(numbers, list(self.codes)))


def attribute_marks(dataset: DatasetReader, band: int) -> MissingMarks:
    """Return what a band's CF attributes mark as missing, other than its no-data value."""
    attributes = _BandAttributes(dataset, band)
    least, greatest = attributes.valid_range()
    return MissingMarks(attributes.codes(), least, greatest)


def all_marks(dataset: DatasetReader, band: int) -> MissingMarks:
    """Return the band's `attribute_marks` together with its no-data value.

    GDAL's mask ignores that value where the file has a mask band too.
    """
    marks = attribute_marks(dataset, band)
    nodata = dataset.nodatavals[band - 1]
    return marks if nodata is None else replace(marks, codes=marks.codes | {nodata})


class _BandAttributes:
    """The attributes of one band, whose numbers are brought to the scale on which the pixels are stored."""

    def __init__(self, dataset: DatasetReader, band: int) -> None:
        self._texts = dataset.tags(band)
        if dataset.driver in DATASET_IS_VARIABLE:
            self._texts = dataset.tags() | self._texts
        self._is_netcdf = dataset.driver == "netCDF"
        self._dtype = np.dtype(dataset.dtypes[band - 1])
        self._nodata = dataset.nodatavals[band - 1]
        self._scale = dataset.scales[band - 1]
        self._offset = dataset.offsets[band - 1]
        self._holds_floats = self._dtype.kind == "f"
        self._has_scaling = self._scale != 1 or self._offset != 0

    def codes(self) -> frozenset[float]:
        """Return the numbers that stand for no value, without the band's no-data value."""
        given = self._numbers("missing_value")
        codes = {self._as_stored(code) if self._is_scaled(code) else code for code in given}
        codes.update(self._numbers("_FillValue"))
        if self._is_netcdf and "_FillValue" not in self._texts and self._dtype.name in DEFAULT_FILLS:
            codes.add(DEFAULT_FILLS[self._dtype.name])
        if self._nodata is None:
            return frozenset(codes)
        # An attribute may be the same number as rounded text.
        tolerance = SINGLE_PRECISION if self._holds_floats else 0
        return frozenset({code for code in codes if not math.isclose(code, self._nodata, rel_tol=tolerance)})

    def valid_range(self) -> tuple[float, float]:
        """Return the least and the greatest valid number, which are infinite where nothing limits them."""
        lower_bounds = [-math.inf, *self._numbers("valid_min")]
        upper_bounds = [math.inf, *self._numbers("valid_max")]
        ends = self._numbers("valid_range")
        if len(ends) == 2:
            lower_bounds.append(ends[0])
            upper_bounds.append(ends[1])
        least = max(lower_bounds)
        greatest = min(upper_bounds)
        if self._is_scaled(least, greatest):
            # A negative scale turns the two round.
            least, greatest = sorted([self._as_stored(least), self._as_stored(greatest)])
        if self._was_unpacked() or least > greatest:
            return -math.inf, math.inf
        return least, greatest

    def _numbers(self, name: str) -> list[float]:
        """Return the numbers in an attribute, with those that `pass_on_marks` took from a mosaic's tiles."""
        texts = f"{self._texts.get(name, '')} {self._texts.get(f'tiles_{name}', '')}"
        found = [float(text) for text in _NUMBER.findall(texts)]
        if self._dtype.kind == "u" and self._texts.get("_Unsigned", "").lower() == "true":
            # Classic netCDF has only signed types, so it writes 255 as -1.
            return [number + 256**self._dtype.itemsize if number < 0 else number for number in found]
        return found

    def _is_scaled(self, *given: float) -> bool:
        """CF asks for stored numbers. A fraction beside packed integers shows that the writer gave others."""
        is_packed = not self._holds_floats and self._has_scaling and self._scale != 0
        return is_packed and any(math.isfinite(number) and number % 1 for number in given)

    def _as_stored(self, number: float) -> float:
        return float(np.round((number - self._offset) / self._scale))

    def _was_unpacked(self) -> bool:
        """A copy that was unpacked keeps the attributes of its original, whose range no longer fits it."""
        had_scale = self._numbers("scale_factor") not in ([], [1])
        had_offset = self._numbers("add_offset") not in ([], [0])
        return (had_scale or had_offset) and self._holds_floats and not self._has_scaling


def pass_on_marks(band: Element, tile_marks: Mapping[Element, list[MissingMarks]], mosaic: Path) -> None:
    """Give a VRT's band the attributes of its tiles, which GDAL does not look at.

    `tile_marks` has the marks of all bands of the file that each SourceFilename names.
    """
    found = set()
    is_rescaled = False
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
    if metadata is None:
        metadata = SubElement(band, "Metadata")
    SubElement(metadata, "MDI", key="tiles_missing_value").text = ",".join(map(str, marks.codes))
    SubElement(metadata, "MDI", key="tiles_valid_min").text = str(marks.least)
    SubElement(metadata, "MDI", key="tiles_valid_max").text = str(marks.greatest)
