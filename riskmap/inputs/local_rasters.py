"""Opening a raster so that GDAL reads local files only.

GDAL goes by a file's content, not its name, and opens what that content names with any of its drivers,
some of which call servers. So only formats that hold their own pixels are let in, and VRTs of them.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

from rasterio import DatasetReader
from rasterio.errors import RasterioIOError

from riskmap.errors import InputError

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
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
FALSE_ERDAS_START = re.compile(rb"EHFA_HEADER_TAG[^\0]", re.IGNORECASE)
HEAD_BYTES = 1024
MOSAIC_DEPTH = 3


def open_local(path: Path) -> DatasetReader:
    """Raises InputError for a raster that leads elsewhere, and RasterioError for one that is unreadable."""
    path = path.absolute()
    if _is_mosaic(path):
        return DatasetReader(_checked_mosaic(path, MOSAIC_DEPTH), driver=["VRT"])
    return _open_plain(path)


def _open_plain(path: Path) -> DatasetReader:
    _check_sidecars(path)
    if b"datasetheader" in _head(path).lower() and b"translated" in path.read_bytes().lower():
        raise InputError(f"{path.name} is only a header for a raster in another format. Give that raster.")
    raster = DatasetReader(str(path), driver=DRIVERS)
    if "OVERVIEW_FILE" in map(str.upper, raster.tags(ns="OVERVIEWS")):
        raster.close()
        raise InputError(f"{path.name} keeps its overviews elsewhere. Remove its .aux.xml, or save a copy.")
    return raster


def _check_sidecars(path: Path) -> None:
    """GDAL opens masks and overviews with any driver, and an .aux file too if it starts as Erdas's do."""
    tiff = re.compile(re.escape(path.name) + r"(\.ovr|\.msk)+", re.IGNORECASE)
    erdas = re.compile(re.escape(path.stem) + r"(\..*)?\.aux", re.IGNORECASE)
    for other in path.parent.iterdir():
        if tiff.fullmatch(other.name):
            is_sound = _head(other).startswith(TIFF_STARTS)
        else:
            is_sound = not (erdas.fullmatch(other.name) and FALSE_ERDAS_START.match(_head(other)))
        if not is_sound:
            raise InputError(f"{other} is not the mask or overviews that its name says. Remove it.")


def _checked_mosaic(path: Path, depth: int) -> str:
    """A VRT's text, written anew so that GDAL sees just what was checked, with each source's driver fixed."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise RasterioIOError(str(error)) from None
    for element in root.iter():
        # GDAL ignores case, and takes an attribute for an element and the reverse.
        tag, attributes = element.tag.lower(), {key.lower(): value for key, value in element.items()}
        kinds = {value for key, value in element.items() if key.lower() == "subclass"}
        if (
            not depth
            or kinds - VRT_KINDS
            or tag in VRT_EXTRAS
            or attributes.keys() & (VRT_SOURCES | VRT_EXTRAS | VRT_SYSTEMS) - {"subclass"}
            or (tag in VRT_SYSTEMS and "://" in "".join(element.itertext()))
        ):
            raise InputError(
                f"{path.name} is a VRT that is more than a mosaic or a reprojection. Save it as a GeoTIFF."
            )
        if tag in VRT_SOURCES:
            name = (element.text or "").strip()
            source = (path.parent / name if attributes.get("relativetovrt") == "1" else Path(name)).absolute()
            if name.startswith(("//", "\\\\")) or "?" in str(source) or not source.exists():
                raise InputError(
                    f"{path.name} is a VRT that refers to {name}, which is not a local file. Rasters are "
                    "read from local files only: save it as a GeoTIFF."
                )
            element.clear()
            element.text = _checked_source(source, depth)
    return ElementTree.tostring(root, encoding="unicode")


def _checked_source(path: Path, depth: int) -> str:
    if _is_mosaic(path):
        return _checked_mosaic(path, depth - 1)
    with _open_plain(path) as raster:
        return f"vrt://{path}?if={raster.driver}"


def _is_mosaic(path: Path) -> bool:
    return b"<VRTDataset" in _head(path).partition(b"\0")[0]


def _head(path: Path) -> bytes:
    if not path.is_file():  # an Esri grid is a folder
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)
