"""Coordinate reference systems. Throughout, x comes first and a CRS of None means `local`."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from riskmap.arrays import Floats
from riskmap.errors import InputError

LOCAL = "local"
WGS84 = CRS.from_epsg(4326)

# Results must not depend on which datum grids a server offers today.
network.set_network_enabled(active=False)


def parse_crs(text: str, setting: str = "crs") -> CRS | None:
    """Return the horizontal CRS that `text` names, or None for `local`. An error names the `setting`."""
    text = text.strip()
    if text.lower() == LOCAL:
        return None
    try:
        crs = horizontal(CRS.from_user_input(text))
    except ProjError:
        crs = None
    if crs is None:
        raise InputError(
            f"{setting}: {text!r} is not a known geographic or projected CRS. Give a code such as EPSG:4326 "
            "(longitude and latitude), a PROJ string or WKT, or `local` for plain planar coordinates."
        )
    return crs


def horizontal(crs: CRS) -> CRS | None:
    """Return the CRS without its heights, or None if it does not place points on a map of the Earth."""
    flat = crs.to_2d() if len(crs.axis_info) > 2 else crs
    return flat if flat.is_geographic or flat.is_projected else None


def crs_name(crs: CRS | None) -> str:
    """Return a short name for messages, which is the EPSG code if the CRS has one."""
    if crs is None:
        return LOCAL
    if identifier := crs.to_json_dict().get("id"):
        return f"{identifier['authority']}:{identifier['code']}"
    return crs.srs if crs.name == "unknown" and crs.srs.startswith("+") else crs.name


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Tell whether two CRSs are equal but for the order of their axes."""
    if first is None or second is None:
        return first is second
    return first.equals(second, ignore_axis_order=True)


def transform(xy: Floats, from_crs: CRS | None, to_crs: CRS | None) -> Floats:
    """Move (n, 2) coordinates between CRSs. A point with no place in `to_crs` comes back not finite."""
    xy = np.asarray(xy, dtype=float)
    transformer = transformer_between(from_crs, to_crs)
    if transformer is None or not len(xy):
        return xy
    # pyproj takes an array of one element for a scalar, which numpy deprecates.
    x, y = xy.T.tolist() if len(xy) == 1 else xy.T
    return np.column_stack(transformer.transform(x, y))


@lru_cache(maxsize=64)
def transformer_between(from_crs: CRS | None, to_crs: CRS | None) -> Transformer | None:
    """Return the transformer, or None if the CRSs are the same. Raise InputError if there is none."""
    if same_crs(from_crs, to_crs):
        return None
    refusal = f"Coordinates in {crs_name(from_crs)} cannot be converted to {crs_name(to_crs)}."
    if from_crs is None or to_crs is None:
        raise InputError(
            f"{refusal} Local coordinates have no place on Earth: set data.crs to the real CRS of the "
            "data, or use local coordinates in every file."
        )
    try:
        return Transformer.from_crs(from_crs, to_crs, always_xy=True)
    except ProjError as error:
        raise InputError(f"{refusal} Check the crs settings. PROJ says: {error}") from None


@dataclass(frozen=True)
class Frame:
    """The CRS that the data came in, and the one in which the model measures distances."""

    data_crs: CRS | None
    model_crs: CRS | None

    @property
    def unit(self) -> str:
        """Return the unit of planar distances: "metre", "US survey foot", "degree", or "unit" for `local`."""
        return "unit" if self.model_crs is None else self.model_crs.axis_info[0].unit_name

    def project(self, xy: Floats, from_crs: CRS | None) -> Floats:
        """Return (n, 2) coordinates in the model's CRS. They are not finite where a point has no place."""
        return transform(xy, from_crs, self.model_crs)

    def to_json(self) -> dict[str, str]:
        """Return both CRSs as WKT, for a stored model."""
        both = {"data_crs": self.data_crs, "model_crs": self.model_crs}
        return {key: LOCAL if crs is None else crs.to_wkt() for key, crs in both.items()}

    @classmethod
    def from_json(cls, stored: dict[str, str]) -> Self:
        """Rebuild the frame that `to_json` stored. Raise KeyError or ValueError if it is damaged."""
        return cls(parse_crs(str(stored["data_crs"])), parse_crs(str(stored["model_crs"])))
