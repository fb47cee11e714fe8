import socketserver
import threading

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT

from riskmap.errors import InputError
from riskmap.geo.grid import Lattice
from riskmap.inputs.raster_input import open_raster
from tests.builders import crs, save_raster

PIXELS = np.arange(12, dtype="f4").reshape(3, 4)
EVERYTHING = slice(None)


def read(path):
    with open_raster(path, "grid.like", None) as raster:
        return raster.read(EVERYTHING, EVERYTHING)


def source(name, relative=0):
    """Return the XML by which a VRT refers to a file."""
    return f'<SimpleSource><SourceFilename relativeToVRT="{relative}">{name}</SourceFilename></SimpleSource>'


def vrt(sources, dataset="", more=""):
    """Return a VRT of these sources. `dataset` adds attributes to its root, and `more` adds elements."""
    return (
        f'<VRTDataset rasterXSize="4" rasterYSize="3" {dataset}>{more}'
        '<GeoTransform>100,10,0,80,0,-10</GeoTransform><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI>'
        f'</Metadata><VRTRasterBand band="1" dataType="Float32">{sources}</VRTRasterBand></VRTDataset>'
    )


@pytest.mark.parametrize("down", [1, -1])
@pytest.mark.parametrize("across", [1, -1])
def test_a_flipped_raster_reads_as_north_up(tmp_path, down, across):
    x = 120 - 20 * across
    y = 65 + 15 * down
    path = save_raster(
        tmp_path / "a.tif", PIXELS[::down, ::across], 3035, x, y, 10 * across, 10 * down, nodata=2
    )
    with open_raster(path, "grid.like", None) as raster:
        assert raster.lattice == Lattice(raster.lattice.crs, 100, 80, 10, 10, 3, 4)
        assert raster.lattice.crs == crs(3035)
        np.testing.assert_array_equal(raster.read(slice(0, 2), slice(1, 4)), [[1, np.nan, 3], [5, 6, 7]])


@pytest.mark.parametrize(
    "name", ["a.asc", "a.img", "a.nc", "a.gpkg", "a.bil", "a.sdat", "a.rst", "a.vrt", "a.ers", "a.zarr"]
)
def test_the_usual_formats_are_read(tmp_path, name):
    plain = save_raster(tmp_path / "plain.tif", PIXELS, 3035, 100, 80, 10)
    rasterio.shutil.copy(plain, tmp_path / name, driver="Zarr" if name == "a.zarr" else None)
    np.testing.assert_array_equal(read(tmp_path / name), PIXELS)
    (tmp_path / "mosaic.vrt").write_text(vrt(source(name, 1)))
    np.testing.assert_array_equal(read(tmp_path / "mosaic.vrt"), PIXELS)


def test_a_warped_vrt_is_read(tmp_path):
    plain = save_raster(tmp_path / "plain.tif", PIXELS, 25832, 5e5, 55e5, 10)
    with rasterio.open(plain) as raster, WarpedVRT(raster, crs="EPSG:32632") as warped:
        rasterio.shutil.copy(warped, tmp_path / "a.vrt", driver="VRT")
    np.testing.assert_array_equal(read(tmp_path / "a.vrt"), PIXELS)


def test_a_mosaic_of_mosaics_is_read_but_not_one_of_itself(tmp_path):
    save_raster(tmp_path / "R&D é.tif", PIXELS, 3035, 100, 80, 10)
    (tmp_path / "inner.vrt").write_text(vrt(source("R&amp;D é.tif", 1)), encoding="utf-8")
    (tmp_path / "outer.vrt").write_text(vrt(source("inner.vrt", 1)))
    np.testing.assert_array_equal(read(tmp_path / "outer.vrt"), PIXELS)
    (tmp_path / "inner.vrt").write_text(vrt(source("outer.vrt", 1)))
    with pytest.raises(InputError, match="more than a mosaic"):
        read(tmp_path / "outer.vrt")


@pytest.mark.parametrize("part", ["<GeoLocTransformer/>", "<TargetSRS>file:///a.prj</TargetSRS>"])
def test_a_warp_that_needs_further_files_is_refused(tmp_path, part):
    (tmp_path / "a.vrt").write_text(vrt("", 'subClass="VRTWarpedDataset"', part))
    with pytest.raises(InputError, match="more than a mosaic"):
        read(tmp_path / "a.vrt")


@pytest.fixture
def server(monkeypatch):
    """Give the address of a server of the test's own, and the calls that it gets."""
    calls = []
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socketserver.TCPServer(("127.0.0.1", 0), lambda *call: calls.append(call)) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{listener.server_address[1]}/a.tif", calls
        listener.shutdown()


WMTS = "<GDAL_WMTS><GetCapabilitiesUrl>URL</GetCapabilitiesUrl></GDAL_WMTS>"
WARP = "<GDALWarpOptions><SourceDataset>URL</SourceDataset></GDALWarpOptions>"
OVERVIEWS = (
    '<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">URL</MDI></Metadata></PAMDataset>'
)
ERS = (
    'DatasetHeader Begin\nDataFile = "b.tif"\nDataSetType = Translated\nRasterInfo Begin\nNrOfLines = 3\n'
    "NrOfCellsPerLine = 4\nNrOfBands = 1\nRasterInfo End\nDatasetHeader End\n"
)
ROUTES = {
    "file system": {"a.tif": vrt(source("/vsicurl/URL"))},
    "address": {"a.tif": vrt(source("URL"))},
    "other case": {"a.tif": vrt(source("URL").lower())},
    "attribute": {"a.tif": vrt('<SimpleSource SourceFilename="URL"/>')},
    "nested": {"a.tif": vrt(source("b.tif", 1)), "b.tif": vrt(source("URL"))},
    "warped": {"a.tif": vrt("", 'subClass="VRTWarpedDataset"', WARP)},
    "header": {"a.tif": ERS, "b.tif": WMTS},
    "service": {"a.tif": WMTS},
    "service in a mosaic": {"a.tif": vrt(source("b.tif", 1)), "b.tif": WMTS},
    "mask": {"a.tif.msk": vrt(source("URL"))},
    "overviews": {"a.tif.OVR": WMTS},
    "overviews elsewhere": {"a.tif.aux.xml": OVERVIEWS},
    "Erdas sidecar": {"a.aux": "EHFA_HEADER_TAG" + WMTS},
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_raster_leads_to_a_server(tmp_path, server, route):
    address, calls = server
    save_raster(tmp_path / "a.tif", PIXELS, 3035, 100, 80, 10)
    for name, text in ROUTES[route].items():
        (tmp_path / name).write_text(text.replace("URL", address))
    with pytest.raises(InputError, match=r"^grid\.like: .*a\.(tif|aux)"):
        read(tmp_path / "a.tif")
    assert not calls
