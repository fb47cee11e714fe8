"""What a user may say about one covariate."""

import math
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskmap.formats.dates import ORDERS, iso_date
from riskmap.formats.sources import DecimalMark, Encoding, PointSource, Separator, as_list

Kind = Literal["raster", "polygons", "distance", "column"]

FILE_KEYS = set(PointSource.model_fields) - {"path"}
"""Any message about a file of features may advise one of these."""
# For each kind, how a message calls it and the keys that it takes.
_KINDS: dict[Kind, tuple[str, set[str]]] = {
    "raster": ("a raster", {"path", "variable", "band", "classes", "nodata", "missing", "crs"}),
    "polygons": (
        "polygons",
        {"path", "field", "classes", "nodata", "missing", "crs", "layer", "encoding", "decimal"},
    ),
    "distance": ("a distance", {"distance_to", *FILE_KEYS}),
    "column": ("a column", {"column", "at", "classes", "nodata", "missing"}),
}


class Covariate(BaseModel):
    """The keys under one name in `covariates`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    path: Path | None = Field(None, description="A raster, or polygons if `field` is given.")
    band: int | None = Field(None, ge=1, description="The raster's band. Default: the first.")
    variable: str | None = Field(
        None, description="The raster to read from a file that holds several, such as a netCDF file."
    )
    field: str | None = Field(None, description="The polygons' field that holds the covariate.")
    distance_to: Path | None = Field(
        None,
        description="Points, lines or polygons. The covariate is the distance to the nearest, in metres.",
    )
    column: str | None = Field(
        None, description="A column of the data or their station file, and of targets."
    )
    classes: bool | None = Field(
        None,
        description="Whether the values are classes and not amounts. Default: only those of polygons are.",
    )
    at: float | date | str | None = Field(
        None, description="The number, class or date of a column that maps are drawn for."
    )
    nodata: Annotated[list[float], BeforeValidator(as_list)] = Field(
        [], description="A number that means no value, such as -9999, or a list."
    )
    missing: Literal["unknown", "empty"] | None = Field(
        None,
        description="Where it has no value, `unknown` maps with a wider spread, and `empty` does not map. "
        "Default: `unknown` if a sample lacks it.",
    )
    crs: str | None = Field(None, description="The CRS of a file that carries none. Default: the data's.")
    layer: str | None = Field(None, description="The layer of a vector file, if there are several.")
    encoding: Encoding | None = Field(
        None, description="The text encoding of a vector file. Default: detected."
    )
    x: str | None = Field(None, description="As `data.x`, where `distance_to` is a table.")
    y: str | None = Field(None, description="As `data.y`, where `distance_to` is a table.")
    sheet: str | None = Field(None, description="As `data.sheet`, where `distance_to` is a workbook.")
    separator: Separator | None = Field(
        None, description="As `data.separator`, where `distance_to` is a text table."
    )
    decimal: DecimalMark | None = Field(
        None, description="As `data.decimal`, for such a table, or a field that holds numbers as text."
    )

    @property
    def kind(self) -> Kind:
        """Where its values come from."""
        if self.path:
            return "polygons" if self.field else "raster"
        return "distance" if self.distance_to else "column"

    @property
    def file(self) -> Path | None:
        """The file that it is read from, unless it is a column of the data."""
        return self.path or self.distance_to

    @property
    def holds_classes(self) -> bool:
        """Whether its values are classes and not amounts."""
        return self.kind == "polygons" if self.classes is None else self.classes

    @field_validator("at", mode="before")
    @classmethod
    def _read_as_class_number_or_date(cls, given: Any, info: ValidationInfo) -> Any:
        given = str(given) if isinstance(given, date) else given
        if given is None or (info.data.get("classes") and not isinstance(given, list | dict)):
            return given
        try:
            if math.isfinite(number := float(given)):
                return number
        except (TypeError, ValueError):
            pass
        days = {iso_date(str(given), order) for order in ORDERS} - {None}
        if len(days) == 1:
            # A month stands for its first day, and a time of day is left out.
            return date.fromisoformat(f"{days.pop()}-01"[: len("2024-04-01")])
        raise ValueError(
            f"{given!r} is not a number such as 2.5, nor a date such as 2024-04-01. "
            "If it is a class, add `classes: true`"
        )

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        given = {key for key, value in self if value not in (None, [])}
        if not self.classes:  # `classes: false` suits every kind.
            given.discard("classes")
        sources = sorted(given & {"path", "distance_to", "column"})
        if len(sources) != 1:
            raise ValueError(
                f"{' and '.join(sources)} cannot be given together; make each a covariate of its own"
                if sources
                else "say where it comes from: `path` for a raster or polygons, `distance_to`, or `column`"
            )
        if self.path and self.layer and not self.field:
            raise ValueError("polygons need `field`, the name of the field that holds the covariate")
        noun, keys = _KINDS[self.kind]
        if idle := sorted(given - keys):
            raise ValueError(f"{idle[0]} has no meaning for {noun}, which takes {', '.join(sorted(keys))}")
        return self
