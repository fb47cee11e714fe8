"""Choosing one of the rasters in a file that holds several, as netCDF, Zarr and GeoPackage files may."""

import re
from pathlib import Path

from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from riskmap.errors import InputError
from riskmap.inputs.local_rasters import open_part


def open_variable(whole: DatasetReader, path: Path, wanted: str | None, setting: str | None) -> DatasetReader:
    """Open the variable `wanted` of the open file `whole`, or else its only map.

    If the file is a single raster, the result is `whole` itself. `setting` is the key that chooses a
    variable, where the config has one.
    """
    if whole.count:
        own_name = whole.tags(1).get("NETCDF_VARNAME")
        if wanted and wanted != own_name:
            content = f"only the variable {own_name!r}" if own_name else "a single raster"
            raise InputError(f"{path.name} holds {content}, and no {wanted!r}. Remove {setting}.")
        return whole
    addresses = _addresses(whole, path)
    if wanted and (address := addresses.get(wanted.lstrip("/"))):
        return open_part(address, whole.driver, path)
    # Coordinates and their bounds are variables too, but nobody means them.
    maps = [name for name, address in addresses.items() if _is_map(address, whole.driver, path)]
    if len(maps) == 1 and not wanted:
        return open_part(addresses[maps[0]], whole.driver, path)
    if not addresses:
        raise InputError(f"{path.name} holds no raster. Check the path.")
    names = ", ".join(map(repr, maps or addresses))
    if not setting:
        raise InputError(
            f"{path.name} holds several variables: {names}. Save the one that is meant as a GeoTIFF."
        )
    problem = f"has no variable {wanted!r}" if wanted else "holds several variables"
    raise InputError(f"{path.name} {problem}. Set {setting} to one of: {names}.")


def _addresses(whole: DatasetReader, path: Path) -> dict[str, str]:
    """Return GDAL's address of each variable in the file itself, such as NETCDF:"/a.nc":pr, by name."""
    in_file = re.compile(rf'\w+:"?{re.escape(str(path.absolute()))}"?:/*(.+)')
    listed = [address for key, address in whole.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    return {found[1].strip('"'): address for address in listed if (found := in_file.fullmatch(address))}


def _is_map(address: str, driver: str, path: Path) -> bool:
    try:
        with open_part(address, driver, path) as part:
            return min(part.shape) > 1 and not part.transform.is_identity
    except RasterioError:
        return False
