"""Opening a raster so that GDAL reads local files only.

GDAL goes by a file's content, not its name, and opens what that content names with any of its drivers,
some of which call servers. Four guards keep it from that:

1. A file is opened only with the `DRIVERS` of formats that hold their own pixels.
2. Its sidecar files, which GDAL opens with any driver, must be what their names say.
3. A VRT is let in only as a mosaic or a reprojection of local files that pass these guards themselves. GDAL
   is then given a rewritten copy, in which each tile is tied to the driver that opened it here.
4. GDAL's network file systems are switched off for as long as the raster is open.
"""

import re
from bisect import bisect_left
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from rasterio.errors import RasterioIOError
from rasterio.io import DatasetReader

from riskmap.errors import InputError
from riskmap.inputs.missing_pixels import MissingMarks, attribute_marks, pass_on_marks

# These are GDAL's drivers for formats that hold their own pixels.
DRIVERS = [
    *("GTiff", "GPKG", "HFA", "netCDF", "HDF5Image", "GRIB", "JP2OpenJPEG", "PNG", "JPEG", "GIF", "BMP"),
    *("AIG", "AAIGrid", "GRASSASCIIGrid", "GSAG", "GSBG", "GS7BG", "SAGA", "RST", "RRASTER", "PCRaster"),
    *("ILWIS", "SRTMHGT", "DTED", "USGSDEM", "BT", "ZMap", "GXF", "NWT_GRD", "XYZ", "ENVI", "EHdr"),
    *("ERS", "Zarr", "HDF4Image", "KEA", "BAG", "MBTiles", "WEBP", "PNM", "NWT_GRC", "LAN", "LCP"),
    *("HF2", "RMF", "GTX", "ISG", "BYN", "GenBin", "SIGDEM", "SNODAS", "NSIDCbin", "Terragen", "Leveller"),
    *("JDEM", "IRIS"),
]
# A VRT may be only of these subclasses, which make a mosaic or a reprojection.
VRT_KINDS = {"VRTSourcedRasterBand", "VRTWarpedDataset", "VRTWarpedRasterBand"}
# These elements of a VRT name its tiles.
VRT_SOURCES = {"sourcefilename", "sourcedataset"}
# These elements open rasters of their own, such as a terrain model.
VRT_EXTRAS = {
    *("subclass", "arraysource", "group", "destinationdataset"),
    *("rpctransformer", "geoloctransformer", "verticalshiftgrids"),
}
# These elements hold a CRS, which GDAL would fetch if it were given as an address.
VRT_SYSTEMS = {"sourcesrs", "targetsrs"}
# Only a file of this name may be fetched. No address has it, so GDAL's network file systems open none.
OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
# GDAL lists a tile's folder each time it opens one. With this, it asks for each sidecar by name.
NO_LISTINGS = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
# Left on, netCDF's driver overwrites pixels outside valid_range, and with 0 if there is no no-data value.
RANGE_OPTION = "HONOUR_VALID_RANGE"
# Overviews and masks beside a raster must be TIFFs, which start in one of these ways.
TIFF_SIDECAR = re.compile(r"(\.ovr|\.msk)+")
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# A true Erdas file has a NUL after its tag.
FALSE_ERDAS_START = re.compile(rb"EHFA_HEADER_TAG[^\0]", re.IGNORECASE)
HEAD_BYTES = 1024
# VRTs may be nested this deep, which also ends one that refers to itself.
MOSAIC_DEPTH = 3


def gdal_options(path: Path) -> dict[str, str]:
    """Return the GDAL configuration options for reading this raster.

    They must hold for as long as it is open, since a mosaic opens its tiles only as they are read.
    """
    with suppress(PermissionError):  # Opening the raster will tell of it.
        if _is_mosaic(path):
            return OFFLINE | NO_LISTINGS
    return OFFLINE


def open_local(path: Path) -> DatasetReader:
    """Open a raster that has been checked to lead to local files only.

    Raise InputError for one that leads elsewhere, and RasterioError for one that is unreadable.
    """
    return _Opener().open(path.absolute(), MOSAIC_DEPTH)


def open_part(address: str, driver: str, path: Path) -> DatasetReader:
    """Open one variable, by GDAL's `address` for it, of a file that `open_local` has let in."""
    return _open_with([driver], address, path)


def _open_with(drivers: list[str], address: str, path: Path) -> DatasetReader:
    # `rasterio.open` takes only one driver, whereas the reader's own class takes a list of them.
    # The "@" keeps other drivers from complaining of an option that they do not know.
    raster = DatasetReader(address, driver=drivers, **{f"@{RANGE_OPTION}": "NO"})
    if "OVERVIEW_FILE" in map(str.upper, raster.tags(ns="OVERVIEWS")):
        raster.close()
        raise InputError(f"{path.name} keeps its overviews elsewhere. Remove its .aux.xml, or save a copy.")
    return raster


class _Tile(NamedTuple):
    """A raster that a VRT refers to, once it has been checked."""

    address: str
    """This replaces its file name in the VRT, and allows GDAL only the driver that was checked."""
    marks: list[MissingMarks]
    """There is one entry for each band."""


class _Opener:
    """This lists each folder and checks each tile only once, however many tiles and bands a mosaic has."""

    def __init__(self) -> None:
        self._sorted_names = cache(_sorted_names)
        self._tile = cache(self._checked_tile)

    def open(self, path: Path, depth: int) -> DatasetReader:
        """Check a raster and open it. `depth` is the number of VRTs that may still be nested."""
        if _is_mosaic(path):
            return DatasetReader(self._checked_mosaic(path, depth), driver=["VRT"])
        self._check_sidecars(path)
        if _is_header_for_another_format(path):
            raise InputError(
                f"{path.name} is only a header for a raster in another format. Give that raster."
            )
        return _open_with(DRIVERS, str(path), path)

    def _check_sidecars(self, path: Path) -> None:
        """GDAL opens masks and overviews with any driver, and an .aux file too if it starts as Erdas's do."""
        own_name = path.name.lower()
        for sidecar in self._sharing_stem(path):
            name = sidecar.name.lower()
            if name.startswith(own_name) and TIFF_SIDECAR.fullmatch(name.removeprefix(own_name)):
                is_sound = _head(sidecar).startswith(TIFF_STARTS)
            else:
                is_sound = not (name.endswith(".aux") and FALSE_ERDAS_START.match(_head(sidecar)))
            if not is_sound:
                raise InputError(f"{sidecar} is not the mask or overviews that its name says. Remove it.")

    def _sharing_stem(self, path: Path) -> list[Path]:
        """Return the files beside this one whose names start with its stem and a dot, in any case."""
        names = self._sorted_names(path.parent)
        stem = path.stem.lower()
        start = bisect_left(names, stem + ".", key=str.lower)
        stop = bisect_left(names, stem + "/", key=str.lower)  # A slash is the next character after a dot.
        return [path.parent / name for name in names[start:stop]]

    def _checked_mosaic(self, path: Path, depth: int) -> str:
        """Return a VRT's text, written anew so that GDAL sees just what was checked."""
        try:
            root = ElementTree.parse(path).getroot()
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise RasterioIOError(str(error)) from None
        # GDAL ignores the missing_value and the like of a tile, so they are copied to the VRT's bands.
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
                element.text = tile.address
                tile_marks[element] = tile.marks
        for band in root.iterfind("VRTRasterBand"):
            pass_on_marks(band, tile_marks, path)
        return ElementTree.tostring(root, encoding="unicode")

    def _checked_tile(self, path: Path, depth: int) -> _Tile:
        """Open a tile, which checks it, and return how the rewritten VRT must refer to it."""
        with self.open(path, depth) as raster:
            marks = [attribute_marks(raster, band) for band in raster.indexes]
            if raster.driver == "VRT":  # Its name is the text that `_checked_mosaic` wrote.
                return _Tile(raster.name, marks)
            # In a vrt:// address, `if` names the only driver to use, and `oo` gives it an open option.
            options = f"&oo={RANGE_OPTION}=NO" if raster.driver == "netCDF" else ""
            return _Tile(f"vrt://{path}?if={raster.driver}{options}", marks)


def _sorted_names(folder: Path) -> list[str]:
    return sorted((entry.name for entry in folder.iterdir()), key=str.lower)


def _is_header_for_another_format(path: Path) -> bool:
    """ER Mapper's "translated" header names another file, which GDAL would open with any driver."""
    return b"datasetheader" in _head(path).lower() and b"translated" in path.read_bytes().lower()


def _leads_elsewhere(element: ElementTree.Element) -> bool:
    """Tell whether a VRT's element could make GDAL open something that has not been checked."""
    # GDAL ignores case, and takes an attribute for an element and the reverse.
    tag = element.tag.lower()
    attributes = {key.lower() for key in element.attrib} - {"subclass"}
    kinds = {value for key, value in element.items() if key.lower() == "subclass"}
    is_of_other_kind = not kinds <= VRT_KINDS
    hides_in_attribute = not attributes.isdisjoint(VRT_SOURCES | VRT_EXTRAS | VRT_SYSTEMS)
    has_crs_at_address = tag in VRT_SYSTEMS and "://" in "".join(element.itertext())
    return is_of_other_kind or tag in VRT_EXTRAS or hides_in_attribute or has_crs_at_address


def _local_source(element: ElementTree.Element, mosaic: Path) -> Path:
    """Return the path of the tile that a VRT's element names, and refuse anything but a local file."""
    name = (element.text or "").strip()
    attributes = {key.lower(): value for key, value in element.items()}
    is_relative = attributes.get("relativetovrt") == "1"
    source = (mosaic.parent / name if is_relative else Path(name)).absolute()
    is_network_share = name.startswith(("//", "\\\\"))
    # In the tile's vrt:// address, a question mark would start options of the file's own choosing.
    if is_network_share or "?" in str(source) or not source.exists():
        raise InputError(
            f"{mosaic.name} is a VRT that refers to {name}, which is not a local file. Rasters are "
            "read from local files only: save it as a GeoTIFF."
        )
    return source


def _is_mosaic(path: Path) -> bool:
    """Tell whether GDAL would take the file for a VRT, whatever its name."""
    return b"<VRTDataset" in _head(path).partition(b"\0")[0]


def _head(path: Path) -> bytes:
    if not path.is_file():  # An Esri grid is a folder.
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)
