import numpy as np
import pytest
import rasterio
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from riskmap.config.covariates import Covariate
from riskmap.formats.sources import DataSource
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.traps import check_traps
from tests.builders import save_raster
from tests.reading import said_by, survey_of

UTM = "EPSG:25832"
LEFT = 500_000
TOP = 5_701_000
SIDE = 90
COUNT = 250
CENTRES = np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5
LAND_COVER = np.array([11, 21, 22, 31, 41, 42, 52, 71, 81, 90])


class World:
    """Random sample sites on a square raster, and the logarithms of their values."""

    def __init__(self, seed, folder):
        self.random = np.random.default_rng(seed)
        self.folder = folder
        self.places = self.random.uniform(0, SIDE, (COUNT, 2))
        self.pixels = self.places.astype(int) @ [SIDE, 1]
        self.logs = 0.7 * self.field(8)[self.pixels] + self.random.normal(0, 0.5, COUNT)

    def field(self, scale):
        """Return a smooth, standardised random field as a flat array. `scale` is in pixels."""
        smooth = gaussian_filter(self.random.normal(size=(SIDE, SIDE)), scale).ravel()
        return (smooth - smooth.mean()) / smooth.std()

    def patches(self, kinds):
        """Return a flat raster of patches, with the codes from 0 to `kinds` - 1."""
        return np.argmax([self.field(4) for _ in range(kinds)], axis=0)

    def warnings(self, raster, values, *, has_colours=False, **settings):
        """Return the warnings that a flat raster draws as the covariate of these measured values."""
        pixels = raster.reshape(SIDE, SIDE).astype("uint8" if has_colours else "float32")
        path = save_raster(self.folder / "it.tif", pixels, UTM, LEFT, TOP, 10)
        if has_colours:
            with rasterio.open(path, "r+") as file:
                file.write_colormap(1, {code: (code, 0, 0, 255) for code in range(256)})
        table = np.column_stack([LEFT + 10 * self.places[:, 1], TOP - 10 * self.places[:, 0], values])
        np.savetxt(self.folder / "data.csv", table, "%.4f", ",", header="x,y,lead", comments="")
        sources = Sources({"it": Covariate(path=path, **settings)})
        survey = survey_of(DataSource(path=self.folder / "data.csv", value="lead", crs=UTM), sources=sources)
        return " ".join(said_by(check_traps, sources, survey.result).warnings)


@pytest.fixture(params=range(3))
def world(request, tmp_path):
    return World(request.param, tmp_path)


@pytest.mark.parametrize("method", ["inverse distance", "nearest", "linear", "thin_plate_spline"])
def test_a_raster_interpolated_from_the_samples_is_named(world, method):
    distances = cdist(CENTRES, world.places)
    if method == "inverse distance":
        raster = distances**-2 @ world.logs / (distances**-2).sum(axis=1)
    elif method == "nearest":
        raster = -world.logs[distances.argmin(axis=1)]
    else:
        raster = RBFInterpolator(world.places, world.logs, kernel=method)(CENTRES)
    assert "covariates.it seems to be interpolated" in world.warnings(raster, np.exp(world.logs))


@pytest.mark.parametrize("scale", [0.5, 2, 10])
def test_temperature_on_height_draws_no_warning(world, scale):
    height = np.round(500 * np.exp(0.5 * world.field(scale)))
    assert not world.warnings(height, 15 - 0.0065 * height[world.pixels] + 0.05 * world.logs)


def test_land_cover_with_a_colour_table_is_named_unless_the_user_has_chosen(world):
    cover = LAND_COVER[world.patches(10)]
    assert "covariates.it.classes: true" in world.warnings(cover, world.logs, has_colours=True)
    assert not world.warnings(cover, world.logs, has_colours=True, classes=False)
    assert not world.warnings(cover, world.logs, has_colours=True, classes=True)


def test_consecutive_codes_are_told_from_a_rating_by_the_measurements(world):
    kinds = world.patches(6)
    jumping, rising = np.array([[0, 1.5, 0.2, 1.8, -0.3, 1], [0, 0, 0.2, 1.5, 1.6, 3]])[
        :, kinds[world.pixels]
    ]
    assert "jump up and down" in world.warnings(kinds + 1, world.logs + jumping)
    assert not world.warnings(kinds + 1, world.logs + rising, has_colours=True)


@pytest.mark.parametrize("step", [1, 10])
def test_percent_cover_with_a_colour_table_and_a_hump_draws_no_warning(world, step):
    cover = (50 + 25 * world.field(6)).clip(0, 100) // step * step
    assert not world.warnings(cover, world.logs - ((cover[world.pixels] - 50) / 30) ** 2, has_colours=True)
