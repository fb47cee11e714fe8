"""Opening a raster so that GDAL reads local files only.

GDAL goes by a file's content, not its name, and opens what that content names with any of its drivers,
some of which call servers. So only formats that hold their own pixels are let in, and VRTs of them.
"""

import re
from bisect import bisect_left
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from rasterio import DatasetReader
from rasterio.errors import RasterioIOError

from riskmap.errors import InputError
from riskmap.inputs.missing_pixels import MissingMarks, attribute_marks, pass_on_marks

DRIVERS = [
    *("GTiff", "GPKG", "HFA", "netCDF", "HDF5Image", "GRIB", "JP2OpenJPEG", "PNG", "JPEG", "GIF", "BMP"),
    *("AIG", "AAIGrid", "GRASSASCIIGrid", "GSAG", "GSBG", "GS7BG", "SAGA", "RST", "RRASTER", "PCRaster"),
    *("ILWIS", "SRTMHGT", "DTED", "USGSDEM", "BT", "ZMap", "GXF", "NWT_GRD", "XYZ", "ENVI", "EHdr"),
    *(
        "ERS",
        "Zarr",
        "HDF4Image",
        "KEA",
        "BAG",
        "MBTiles",
        "WEBP",
        "PNM",
        "NWT_GRC",
        "LAN",
        "LCP",
        "HF2",
        "RMF",
    ),
    *("GTX", "ISG", "BYN", "GenBin", "SIGDEM", "SNODAS", "NSIDCbin", "Terragen", "Leveller", "JDEM", "IRIS"),
]
VRT_KINDS = {"VRTSourcedRasterBand", "VRTWarpedDataset", "VRTWarpedRasterBand"}
VRT_SOURCES = {"sourcefilename", "sourcedataset"}
# These open rasters of their own, such as a terrain model.
VRT_EXTRAS = {
    *("subclass", "arraysource", "group", "destinationdataset"),
    *("rpctransformer", "geoloctransformer", "verticalshiftgrids"),
}
VRT_SYSTEMS = {"sourcesrs", "targetsrs"}
# A second line of defence: no address has this name, so GDAL's network file systems open none.
OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
# GDAL lists a tile's folder each time it opens one. With this, it asks for each sidecar by name.
NO_LISTINGS = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
# Left on, netCDF's driver overwrites pixels outside valid_range, and with 0 if there is no no-data value.
RANGE_OPTION = "HONOUR_VALID_RANGE"
TIFF_SIDECAR = re.compile(r"(\.ovr|\.msk)+")
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
FALSE_ERDAS_START = re.compile(rb"EHFA_HEADER_TAG[^\0]", re.IGNORECASE)
HEAD_BYTES = 1024
MOSAIC_DEPTH = 3


def gdal_options(path: Path) -> dict[str, str]:
    """To hold for as long as the raster is open, since a mosaic opens its tiles as they are read."""
    with suppress(PermissionError):  # Opening the raster will tell of it.
        if _is_mosaic(path):
            return OFFLINE | NO_LISTINGS
    return OFFLINE


def open_local(path: Path) -> DatasetReader:
    """Raises InputError for a raster that leads elsewhere, and RasterioError for one that is unreadable."""
    return _Opener().open(path.absolute(), MOSAIC_DEPTH)


def open_part(address: str, driver: str, path: Path) -> DatasetReader:
    """One of the variables in a file that `open_local` has let in."""
    return _open_with([driver], address, path)


def _open_with(drivers: list[str], address: str, path: Path) -> DatasetReader:
    # The "@" keeps other drivers from complaining of an option that they do not know.
    raster = DatasetReader(address, driver=drivers, **{f"@{RANGE_OPTION}": "NO"})
    if "OVERVIEW_FILE" in map(str.upper, raster.tags(ns="OVERVIEWS")):
        raster.close()
        raise InputError(f"{path.name} keeps its overviews elsewhere. Remove its .aux.xml, or save a copy.")
    return raster


class _Tile(NamedTuple):
    address: str
    marks: list[MissingMarks]
    """For each band."""


class _Opener:
    """Lists each folder and checks each tile only once, however many tiles and bands a mosaic has."""

    def __init__(self) -> None:
        self._sorted_names = cache(_sorted_names)
        self._tile = cache(self._checked_tile)

    def open(self, path: Path, depth: int) -> DatasetReader:
        if _is_mosaic(path):
            return DatasetReader(self._checked_mosaic(path, depth), driver=["VRT"])
        self._check_sidecars(path)
        if b"datasetheader" in _head(path).lower() and b"translated" in path.read_bytes().lower():
            raise InputError(
                f"{path.name} is only a header for a raster in another format. Give that raster."
            )
        return _open_with(DRIVERS, str(path), path)

    def _check_sidecars(self, path: Path) -> None:
        """GDAL opens masks and overviews with any driver, and an .aux file too if it starts as Erdas's do."""
        names, stem = self._sorted_names(path.parent), path.stem.lower()
        # The names that start with the stem and a dot. A slash is the next character after a dot.
        start, stop = (bisect_left(names, stem + mark, key=str.lower) for mark in "./")
        for name in names[start:stop]:
            other, lowered = path.parent / name, name.lower()
            if lowered.startswith(path.name.lower()) and TIFF_SIDECAR.fullmatch(
                lowered, len(path.name.lower())
            ):
                is_sound = _head(other).startswith(TIFF_STARTS)
            else:
                is_sound = not (lowered.endswith(".aux") and FALSE_ERDAS_START.match(_head(other)))
            if not is_sound:
                raise InputError(f"{other} is not the mask or overviews that its name says. Remove it.")

    def _checked_mosaic(self, path: Path, depth: int) -> str:
        """A VRT's text, written anew so that GDAL sees just what was checked, each source's driver fixed."""
        try:
            root = ElementTree.parse(path).getroot()
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise RasterioIOError(str(error)) from None
        tile_marks = {}
        for element in root.iter():
            if not depth or _leads_elsewhere(element):
                raise InputError(
                    f"{path.name} is a VRT that is more than a mosaic or a reprojection. "
                    "Save it as a GeoTIFF."
                )
            if element.tag.lower() in VRT_SOURCES:
                tile = self._tile(_local_source(element, path), depth - 1)
                element.clear()
                element.text, tile_marks[element] = tile
        for band in root.iterfind("VRTRasterBand"):
            pass_on_marks(band, tile_marks, path)
        return ElementTree.tostring(root, encoding="unicode")

    def _checked_tile(self, path: Path, depth: int) -> _Tile:
        with self.open(path, depth) as raster:
            marks = [attribute_marks(raster, band) for band in raster.indexes]
            if raster.driver == "VRT":
                return _Tile(raster.name, marks)
            options = f"&oo={RANGE_OPTION}=NO" if raster.driver == "netCDF" else ""
            return _Tile(f"vrt://{path}?if={raster.driver}{options}", marks)


def _sorted_names(folder: Path) -> list[str]:
    return sorted((entry.name for entry in folder.iterdir()), key=str.lower)


def _leads_elsewhere(element: ElementTree.Element) -> bool:
    # GDAL ignores case, and takes an attribute for an element and the reverse.
    tag, attributes = element.tag.lower(), {key.lower() for key in element.attrib}
    kinds = {value for key, value in element.items() if key.lower() == "subclass"}
    return bool(
        kinds - VRT_KINDS
        or tag in VRT_EXTRAS
        or attributes & (VRT_SOURCES | VRT_EXTRAS | VRT_SYSTEMS) - {"subclass"}
        or (tag in VRT_SYSTEMS and "://" in "".join(element.itertext()))
    )


def _local_source(element: ElementTree.Element, mosaic: Path) -> Path:
    name, attributes = (element.text or "").strip(), {key.lower(): value for key, value in element.items()}
    source = (mosaic.parent / name if attributes.get("relativetovrt") == "1" else Path(name)).absolute()
    if name.startswith(("//", "\\\\")) or "?" in str(source) or not source.exists():
        raise InputError(
            f"{mosaic.name} is a VRT that refers to {name}, which is not a local file. Rasters are "
            "read from local files only: save it as a GeoTIFF."
        )
    return source


def _is_mosaic(path: Path) -> bool:
    return b"<VRTDataset" in _head(path).partition(b"\0")[0]


def _head(path: Path) -> bytes:
    if not path.is_file():  # an Esri grid is a folder
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)
