import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp
from scipy.io import netcdf_file

from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.inputs.covariates.rasters import RasterSource
from riskmap.inputs.raster_input import open_raster
from riskmap.inputs.wanted.exposure import read_exposure
from riskmap.pipeline.saved_covariates import covariate_recipe
from tests.builders import crs, full_grid, save_raster
from tests.reading import said_by

GAP = np.nan
PLACE = rasterio.Affine(10, 0, 100, 0, -10, 80)


def first_row(path, variable=None):
    with open_raster(path, "it", None, variable, "it.variable") as raster:
        return raster.read(slice(0, 1), slice(None))[0]


def save_netcdf(path, **variables):
    """Save a netCDF file. Each keyword is a variable, given as a row of pixels and its attributes."""
    with netcdf_file(path, "w") as file:
        for name, size, unit in (("lat", 2, "degrees_north"), ("lon", 4, "degrees_east")):
            file.createDimension(name, size)
            axis = file.createVariable(name, "d", (name,))
            axis[:] = 10 + np.arange(size)
            axis.units = unit
        file.createDimension("ends", 2)
        file.createVariable("lat_ends", "d", ("lat", "ends"))[:] = 0
        file.variables["lat"].bounds = "lat_ends"
        for name, (row, attributes) in variables.items():
            variable = file.createVariable(name, row.dtype, ("lat", "lon"))
            variable[:] = row
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def mosaic(path, *tiles, more=""):
    """Save a VRT of the tiles. `more` is XML that is added to each source."""
    sources = "".join(
        f"<ComplexSource><SourceFilename>{tile}</SourceFilename>{more}</ComplexSource>" for tile in tiles
    )
    with rasterio.open(tiles[0]) as first:
        scaling = f"<Scale>{first.scales[0]}</Scale><Offset>{first.offsets[0]}</Offset>"
        nodata = "" if first.nodata is None else f"<NoDataValue>{first.nodata}</NoDataValue>"
    path.write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="2"><GeoTransform>100,10,0,80,0,-10</GeoTransform>'
        f'<VRTRasterBand band="1" dataType="Float32">{scaling}{nodata}{sources}</VRTRasterBand></VRTDataset>'
    )
    return path


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_a_mask_an_alpha_band_and_no_data_hold_together(dtype, tmp_path):
    path = tmp_path / "a.tif"
    with rasterio.open(path, "w", "GTiff", 4, 1, 2, 3035, PLACE, dtype, nodata=9, alpha="YES") as raster:
        raster.colorinterp = [ColorInterp.gray, ColorInterp.alpha]
        raster.write(np.array([[[9, 1, 2, 3]], [[255, 0, 255, 9]]], dtype))
        raster.write_mask(np.array([[True, True, False, True]]))
    np.testing.assert_array_equal(first_row(path), [GAP, GAP, GAP, 3])
    source = said_by(RasterSource, "it", Covariate(path=path), crs(3035))
    assert not source.warnings
    assert source.at(np.array([[115.0, 75]]), crs(3035)).numbers.tolist() == [3]
    with open_raster(path, "zones.weights", None) as raster:
        assert read_exposure(raster, full_grid(3035, 100, 80, 10, 1, 4)).sum() == pytest.approx(3)


PACKING = {"scale_factor": np.float64(0.5), "add_offset": np.float64(100)}
CF_CASES = {
    "list beside a fill value": (
        np.int16([-1, -99, -98, 4]),
        {"_FillValue": np.int16(-1), "missing_value": np.int16([-99, -98])},
        [GAP, GAP, GAP, 4],
    ),
    "single precision": (
        np.float32([1e20, -99.9, 0.7, 0.6]),
        {"missing_value": np.float32([1e20, -99.9]), "valid_min": np.float64(0.7)},
        [GAP, GAP, 0.7, GAP],
    ),
    "greatest alone": (np.int16([-5, 0, 9, 10]), {"valid_max": np.int16(9)}, [-5, 0, 9, GAP]),
    "range without a fill value": (
        np.int8([-1, 0, 4, 5]),
        {"valid_range": np.int8([0, 4])},
        [GAP, 0, 4, GAP],
    ),
    "packed": (
        np.int16([-1, 0, 4, 9]),
        PACKING | {"valid_range": np.int16([0, 8]), "missing_value": np.int16(4)},
        [GAP, 100, GAP, GAP],
    ),
    "packed, with a scaled range": (
        np.int16([0, 1, 4, 5]),
        PACKING | {"valid_range": np.float32([100.5, 102])},
        [GAP, 100.5, 102, GAP],
    ),
    "unsigned": (
        np.int8([-1, -2, -3, -4]),
        {
            "_Unsigned": "true",
            "_FillValue": np.int8(-1),
            "missing_value": np.int8(-4),
            "valid_max": np.int8(-3),
        },
        [GAP, GAP, 253, GAP],
    ),
    "never written": (np.int16([-32767, -2, 0, 1]), {"missing_value": np.int16(-2)}, [GAP, GAP, 0, 1]),
}


@pytest.mark.parametrize("case", CF_CASES)
def test_the_marks_of_the_cf_conventions(case, tmp_path):
    row, attributes, expected = CF_CASES[case]
    path = save_netcdf(tmp_path / "a.nc", z=(row, attributes))
    np.testing.assert_allclose(first_row(path), expected, rtol=1e-6)


@pytest.mark.parametrize("case", CF_CASES)
def test_they_hold_in_a_mosaic(case, tmp_path):
    row, attributes, expected = CF_CASES[case]
    tile = save_netcdf(tmp_path / "a.nc", z=(row, attributes))
    np.testing.assert_allclose(first_row(mosaic(tmp_path / "a.vrt", tile)), expected, rtol=1e-6)


def test_a_mosaic_that_cannot_keep_its_tiles_marks_is_refused(tmp_path):
    tiles = [
        save_netcdf(tmp_path / f"{end}.nc", z=(np.int16([1, 2, 3, 4]), {"valid_max": end})) for end in (2, 3)
    ]
    with pytest.raises(InputError, match="mixes tiles"):
        first_row(mosaic(tmp_path / "a.vrt", *tiles))
    with pytest.raises(InputError, match="rescales tiles"):
        first_row(mosaic(tmp_path / "a.vrt", tiles[0], more="<ScaleRatio>2</ScaleRatio>"))


def test_an_unpacked_copy_is_not_held_to_the_packed_range(tmp_path):
    path = save_raster(tmp_path / "a.tif", np.float32([[290, 300]]), 3035, 100, 80, 10)
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(1, valid_range="{7500,65535}", scale_factor="0.02")
    assert first_row(path).tolist() == [290, 300]


def test_a_file_with_several_variables_needs_a_choice(tmp_path):
    rain = (np.int16([1, 2, 3, 4]), {"valid_max": np.int16(3)})
    heat = (np.int16([5, 6, 7, 8]), {})
    path = save_netcdf(tmp_path / "a.nc", pr=rain, tas=heat)
    np.testing.assert_array_equal(first_row(path, "pr"), [1, 2, 3, GAP])
    source = RasterSource("it", Covariate(path=path, variable="tas"), crs(4326))
    assert source.at(np.array([[11.0, 10]]), crs(4326)).numbers.tolist() == [6]
    for wrong in (None, "rain"):
        with pytest.raises(InputError, match=r"Set it\.variable to one of: 'pr', 'tas'\.$"):
            first_row(path, wrong)
    with pytest.raises(InputError, match=r"'pr', 'tas'\. Save the one"), open_raster(path, "grid.like", None):
        pass


def test_a_variable_is_never_ignored(tmp_path):
    path = save_raster(tmp_path / "a.tif", np.ones((2, 2), "int16"), 3035, 100, 80, 10)
    rasterio.shutil.copy(path, tmp_path / "a.nc")
    assert first_row(tmp_path / "a.nc", "Band1").tolist() == [1, 1]
    for file in (path, tmp_path / "a.nc"):
        with pytest.raises(InputError, match=r"no 'pr'\. Remove it\.variable"):
            first_row(file, "pr")


def test_the_tables_of_a_geopackage_are_variables(tmp_path):
    for number, name in enumerate(["CLAY", "SAND"]):
        plain = save_raster(tmp_path / "a.tif", np.full((2, 2), number, "int16"), 3035, 100, 80, 10)
        rasterio.shutil.copy(plain, tmp_path / "a.gpkg", RASTER_TABLE=name, APPEND_SUBDATASET="YES")
    assert first_row(tmp_path / "a.gpkg", "SAND").tolist() == [1, 1]


def test_the_arrays_of_a_zarr_store_are_variables(tmp_path):
    pixels = np.float64([[1, 2, 3], [1, 2, 3]])
    arrays = {"x": (pixels[0], "x"), "y": (pixels[0, :2], "y"), "pr": (pixels, "yx"), "tas": (pixels, "yx")}
    for name, (array, axes) in arrays.items():
        (folder := tmp_path / "a.zarr" / name).mkdir(parents=True)
        layout = {"zarr_format": 2, "shape": array.shape, "chunks": array.shape, "dtype": "<f8", "order": "C"}
        layout |= dict.fromkeys(["compressor", "fill_value", "filters"])
        (folder / ".zarray").write_text(json.dumps(layout))
        (folder / ".zattrs").write_text(
            json.dumps({"_ARRAY_DIMENSIONS": list(axes), "missing_value": [7, 3]})
        )
        array.tofile(folder / ".".join("0" * array.ndim))
    (tmp_path / "a.zarr" / ".zgroup").write_text('{"zarr_format": 2}')
    np.testing.assert_array_equal(first_row(tmp_path / "a.zarr", "pr"), [1, 2, GAP])
    with pytest.raises(InputError, match=r"one of: '\w{2,3}', '\w{2,3}'\.$"):
        first_row(tmp_path / "a.zarr")


def test_a_recipe_has_the_variable_only_if_it_is_set(tmp_path):
    covariates = {"a": Covariate(path=tmp_path), "b": Covariate(path=tmp_path, variable="pr")}
    old, new = covariate_recipe(covariates).values()
    assert set(old) == {"path", "classes"} and new == old | {"variable": "pr"}


def test_a_mosaic_lists_its_folder_once(tmp_path, monkeypatch):
    tiles = [save_raster(tmp_path / f"{name}.tif", np.ones((2, 4)), 3035, 100, 80, 10) for name in "abc"]
    path = mosaic(tmp_path / "a.vrt", *tiles)
    listed = []
    iterdir = Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda folder: listed.append(folder) or iterdir(folder))
    first_row(path)
    assert listed == [tmp_path]


def test_a_tile_keeps_its_sidecar_though_gdal_lists_no_folder(tmp_path):
    tile = save_raster(tmp_path / "a.tif", np.ones((2, 4), "int16"), 3035, 100, 80, 10)
    band = '<PAMRasterBand band="1"><Metadata><MDI key="missing_value">1</MDI></Metadata></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert np.isnan(first_row(mosaic(tmp_path / "a.vrt", tile))).all()


def test_a_fill_value_that_is_the_no_data_value_is_no_mark_of_its_own(tmp_path):
    tile = save_netcdf(tmp_path / "a.nc", z=(np.float32([1e20, 1, 2, 3]), {"_FillValue": np.float32(1e20)}))
    doubling = f"<ScaleRatio>2</ScaleRatio><NODATA>{float(np.float32(1e20))}</NODATA>"
    np.testing.assert_array_equal(first_row(mosaic(tmp_path / "a.vrt", tile, more=doubling)), [GAP, 2, 4, 6])
