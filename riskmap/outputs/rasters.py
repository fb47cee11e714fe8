"""GeoTIFFs, written a block or a few bands at a time.

GDAL reports some failed writes only in its log. So blocks are first gathered in a raw file, where Python
sees every failure, and a finished GeoTIFF counts only once it has been read back.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.io import DatasetWriter

from riskmap.arrays import Floats
from riskmap.geo.gdal_data import gdal_environment
from riskmap.geo.grid import Block, Grid, Lattice
from riskmap.outputs.style import Categories, class_style, probability_style
from riskmap.parallel.threads import parallel_map

# DEFLATE is the one good codec that every GIS reads. Higher levels take far longer and save little.
DEFLATE_LEVEL = 1
FLOATING_POINT_PREDICTOR = 3
CELLS_AT_ONCE = 2**16
TILE_SIDE = 256
TILE_STEP = 16  # In a TIFF, a tile's sides are multiples of this.


@dataclass(frozen=True)
class Layer:
    """A map to be written as `<name>.tif`, with a `<name>.qml` for probabilities and classes."""

    name: str
    description: str
    tags: Mapping[str, object] = field(default_factory=dict)
    is_probability: bool = False
    classes: Categories | None = None
    """If there are classes, the layer stores the class of each value that it is given."""
    unit: str | None = None
    """This is the unit of the cells' values."""


class RasterWriter:
    """Writes Cloud Optimized GeoTIFFs: `write` each block of each layer, in any order, then `finish`.

    Failures raise OSError and leave scratch files, so `directory` should be a staging folder.
    """

    def __init__(self, directory: Path, grid: Grid, layers: Sequence[Layer]) -> None:
        self._maps = {layer.name: _RawMap(directory, grid.lattice, layer) for layer in layers}

    def write(self, block: Block, name: str, values: Floats) -> None:
        """Store the (m,) values of a block's mapped cells."""
        self._maps[name].write(block, values)

    def finish(self) -> list[Path]:
        """Convert every layer to a GeoTIFF, and list the files made. Cells never written are no-data."""
        with gdal_environment():
            return [path for paths in parallel_map(_RawMap.finish, self._maps.values()) for path in paths]


class _RawMap:
    """A layer's cells in a plain file, row by row, and its conversion."""

    def __init__(self, directory: Path, lattice: Lattice, layer: Layer) -> None:
        self.lattice = lattice
        self.layer = layer
        self.path = directory / f"{layer.name}.raw"
        self.nodata = np.uint8(layer.classes.nodata) if layer.classes else np.float32("nan")
        empty_row = np.full(lattice.columns, self.nodata).tobytes()
        with self.path.open("wb") as file:
            file.writelines(empty_row for _ in range(lattice.rows))

    def write(self, block: Block, values: Floats) -> None:
        cells = np.full(block.mapped.shape, self.nodata)
        cells[block.mapped] = self.layer.classes.of(values) if self.layer.classes else values
        with self.path.open("r+b") as file:
            for row, content in enumerate(cells, block.rows.start):
                file.seek((row * self.lattice.columns + block.columns.start) * cells.itemsize)
                file.write(content.data)

    def finish(self) -> list[Path]:
        header = self.path.with_suffix(".vrt")
        target = self.path.with_suffix(".tif")
        ElementTree(self._header()).write(header, encoding="utf-8")
        classes = self.layer.classes
        with _checked(target):
            rasterio.shutil.copy(
                header,
                target,
                driver="COG",
                compress="DEFLATE",
                level=DEFLATE_LEVEL,
                overview_resampling="NEAREST" if classes else "AVERAGE",
                bigtiff="IF_SAFER",
            )
        header.unlink()
        self.path.unlink()
        if not (classes or self.layer.is_probability):
            return [target]
        style = self.path.with_suffix(".qml")
        style.write_text(class_style(classes) if classes else probability_style(), encoding="utf-8")
        return [target, style]

    def _header(self) -> Element:
        """Build the VRT that tells GDAL what the raw file holds."""
        lattice = self.lattice
        layer = self.layer
        root = Element("VRTDataset", rasterXSize=str(lattice.columns), rasterYSize=str(lattice.rows))
        if lattice.crs:
            SubElement(root, "SRS").text = lattice.crs.to_wkt()
        SubElement(root, "GeoTransform").text = ", ".join(map(str, lattice.geotransform))
        labels = layer.classes.labels if layer.classes else {}
        class_tags = {f"class_{code}": text for code, text in labels.items()}
        metadata = SubElement(root, "Metadata")
        for key, value in {**layer.tags, **class_tags}.items():
            SubElement(metadata, "MDI", key=key).text = str(value)
        data_type = "Byte" if layer.classes else "Float32"
        band = SubElement(root, "VRTRasterBand", band="1", dataType=data_type, subClass="VRTRawRasterBand")
        SubElement(band, "Description").text = layer.description
        SubElement(band, "UnitType").text = layer.unit
        SubElement(band, "NoDataValue").text = str(self.nodata)
        SubElement(band, "SourceFilename", relativeToVRT="1").text = self.path.name
        return root


class _ManyBandWriter(DatasetWriter):
    """A writer whose time grows only in step with the number of bands.

    rasterio's own lists and searches all bands at every write, which makes the whole quadratic.
    """

    @property
    def indexes(self) -> range:
        return range(1, self.count + 1)

    @cached_property
    def dtypes(self) -> tuple[str, ...]:
        return super().dtypes


def write_bands(
    path: Path,
    grid: Grid,
    batches: Iterable[Floats],
    descriptions: Sequence[str],
    tags: Mapping[str, object],
    unit: str | None = None,
) -> None:
    """Write a GeoTIFF with one band for each description.

    Each of the `batches` holds the next few bands, as (mapped cells, bands). `unit` is that of the values.
    """
    band_count = len(descriptions)
    # Small bands are gathered in a buffer, because each call of GDAL has a fixed cost.
    bands_at_once = max(1, min(CELLS_AT_ONCE // grid.mapped.size, band_count))
    buffer = np.full((bands_at_once, *grid.lattice.shape), np.nan, np.float32)
    bands = (band for batch in batches for band in batch.T)
    profile = _band_profile(grid.lattice, band_count)
    with gdal_environment(), _checked(path), _ManyBandWriter(path, "w", **profile) as raster:
        raster.update_tags(**tags)
        raster.descriptions = tuple(descriptions)
        if unit:
            raster.units = (unit,) * band_count
        waiting: list[int] = []
        for index, values in zip(raster.indexes, bands, strict=True):
            buffer[len(waiting)][grid.mapped] = values
            waiting.append(index)
            if len(waiting) == bands_at_once or index == band_count:
                raster.write(buffer[: len(waiting)], waiting)
                waiting = []


def _band_profile(lattice: Lattice, band_count: int) -> dict[str, Any]:
    """The file is tiled and stored band by band. A COG would put every band into each tile."""
    return {
        "driver": "GTiff",
        "height": lattice.rows,
        "width": lattice.columns,
        "count": band_count,
        "dtype": "float32",
        "nodata": np.nan,
        "bigtiff": "IF_SAFER",
        "crs": lattice.crs.to_wkt() if lattice.crs else None,
        "transform": rasterio.Affine.from_gdal(*lattice.geotransform),
        "tiled": True,
        "blockysize": _tile_side(lattice.rows),
        "blockxsize": _tile_side(lattice.columns),
        "interleave": "band",
        "sparse_ok": False,
        "compress": "DEFLATE",
        "zlevel": DEFLATE_LEVEL,
        "predictor": FLOATING_POINT_PREDICTOR,
    }


def _tile_side(cells: int) -> int:
    """A small grid gets the smallest tile that holds it."""
    return min(TILE_SIDE, TILE_STEP * math.ceil(cells / TILE_STEP))


@contextmanager
def _checked(path: Path) -> Iterator[None]:
    """Leave either a GeoTIFF whose every tile can be read, or no file and an error."""
    try:
        yield
        overview_count = _read_back(path, overview_level=None)
        for level in range(overview_count):
            _read_back(path, overview_level=level)
    except BaseException as error:
        path.unlink(missing_ok=True)
        if _is_from_gdal(error):
            raise OSError(f"{path.name} could not be written in full. Is the disk full?") from error
        raise


def _is_from_gdal(error: BaseException) -> bool:
    """rasterio's errors have no public base class in common, so they are known by their package.

    Where GDAL fails without a message, rasterio raises SystemError.
    """
    package = type(error).__module__.partition(".")[0]
    return package == rasterio.__name__ or isinstance(error, SystemError)


def _read_back(path: Path, overview_level: int | None) -> int:
    """Decode every tile, and give the number of coarser levels."""
    with rasterio.open(path, overview_level=overview_level) as raster:
        tiles = list(raster.block_windows(1))
        # A checksum decodes a tile too. `read` is quicker, but looks at every band on each call.
        decode = raster.read if raster.count == 1 else raster.checksum
        for band in raster.indexes:
            for (row, column), window in tiles:
                # This raises for a missing tile, which would otherwise read as no-data.
                raster.block_size(band, row, column)
                decode(band, window=window)
        return len(raster.overviews(1))
