"""What a user may say about an input file. The config schema embeds these models."""

import codecs
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_texts(value: Any) -> Any:
    return [str(item) if isinstance(item, date | bool) else item for item in as_list(value)]


def _require_repeat_rule(rule: str) -> str:
    if not re.fullmatch(r"keep|mean|median|min|max|p(100|\d\d?(\.\d+)?)", rule):
        raise ValueError(f"{rule!r} is not keep, mean, median, min, max or a percentile such as p90")
    return rule


def _require_rising(ends: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
        raise ValueError("the least value comes first, as in [0, 100]")
    return ends


def _require_known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; try utf-8, cp1252 or cp1250") from None
    return codecs.lookup(name).name


Encoding = Annotated[str, AfterValidator(_require_known_encoding)]
Separator = Literal[",", ";", "|", "tab", "space"]
DecimalMark = Literal[".", ","]
Texts = Annotated[list[str], BeforeValidator(_as_texts)]
Limit = Annotated[float, Field(gt=0)]
NonDetectRule = Literal["censored", "half", "limit", "zero", "drop"]
RepeatRule = Annotated[str, AfterValidator(_require_repeat_rule)]


class Source(BaseModel):
    """Any input file. A bare path stands for `{path: ...}`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    section: ClassVar[str]
    """Where the source sits in the config, so that a message can name the setting to change."""
    path_key: ClassVar[str] = "path"
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)
    """Of the geometries that are wanted, where a file holds several kinds: 0 for points, 2 for polygons."""

    path: Path = Field(description="The file, relative to the config file.")
    crs: str | None = Field(
        None, description="The CRS of a file that carries none, such as EPSG:4326. `local` is plain planar."
    )
    layer: str | None = Field(None, description="The layer, or the file inside a zip, if there are several.")
    encoding: Encoding | None = Field(
        None, description="The text encoding, such as cp1250. Default: detected."
    )

    @property
    def path_setting(self) -> str:
        return f"{self.section}.{self.path_key}"

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value


class PointSource(Source):
    """A table, or a vector file of points."""

    dimensions: ClassVar[tuple[int, ...]] = (0,)

    x: str | None = Field(None, description="A table's longitude or easting column. Default: a usual name.")
    y: str | None = Field(None, description="A table's latitude or northing column. Default: a usual name.")
    sheet: str | None = Field(None, description="The sheet of a workbook, if several hold coordinates.")
    separator: Separator | None = Field(
        None, description="What separates the columns of a text table. Default: detected."
    )
    decimal: DecimalMark | None = Field(
        None, description="The decimal mark, for numbers such as 1,234 that read both ways."
    )


class TargetSource(PointSource):
    """Sites at which to give probabilities. Columns and CRS default to those of the data."""

    section = "targets"
    fate_of_unusable: ClassVar[str] = "the probabilities are left empty"


class StationSource(PointSource):
    """A file that gives the coordinates of the stations that the data name."""

    section = "data.stations"

    key: str | None = Field(
        None, description="The column that names the station. Default: the one that both files share."
    )


class FlagCodes(BaseModel):
    """A column of flags. A bare name stands for `{column: ...}`, which is read by the usual codes."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    column: str = Field(description="The column that flags the values. Default: recognised.")
    below: Texts | None = Field(None, description="Its codes for a non-detect. Default: the usual ones.")
    above: Texts = Field(default_factory=list, description="Its codes for a value above the measuring range.")
    drop: Texts = Field(default_factory=list, description="Its codes for a row to leave out.")

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_column(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value

    @property
    def lists_codes(self) -> bool:
        """Even `below: []` does, and so says that no code marks a non-detect."""
        return self.below is not None or bool(self.above or self.drop)


class DataSource(PointSource):
    """The measurements."""

    section = "data"

    value: str | Annotated[list[str], Field(min_length=1)] = Field(
        description="The column to map, or a list of columns to map one by one."
    )
    group_by: str | None = Field(None, description="A column, such as a date; each of its values is mapped.")
    where: dict[str, Texts] = Field(
        default_factory=dict, description="Use only rows whose column has this value, or one of this list."
    )
    where_not: dict[str, Texts] = Field(
        default_factory=dict, description="Leave out rows whose column has this value, or one of this list."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="`dmy` or `mdy`, for a column of dates such as 03/04/2024 that reads both ways."
    )
    period: Literal["day", "month", "year"] | None = Field(
        None, description="How group_by cuts a column of dates: `day`, `month` or `year`."
    )
    bounds: tuple[float, float, float, float] | None = Field(
        None, description="Use only points within [xmin, ymin, xmax, ymax], in the data's CRS."
    )
    drop_bad_coordinates: bool = Field(
        False, description="Leave out rows whose coordinates are unreadable, impossible or a stray 0, 0."
    )
    nodata: Annotated[list[float | str], BeforeValidator(as_list)] = Field(
        default_factory=list, description="A number or text that means no value, such as -9999, or a list."
    )
    stations: StationSource | None = Field(
        None, description="A file with the coordinates of the stations that the data name."
    )
    codes: dict[str, str] = Field(
        default_factory=dict, description='What a value\'s text stands for, such as {T: 0, "-10": "<10"}.'
    )
    flags: FlagCodes | None = Field(None, description="A column that flags the values, and its codes.")
    limit_column: str | None = Field(
        None, description="The column with the limit of a non-detect that has no value. Default: recognised."
    )
    unit: str | None = Field(
        None, description="The unit of thresholds and results, such as ug/l. Other units are converted."
    )
    unit_column: str | None = Field(None, description="The column with each row's unit. Default: recognised.")
    non_detects: NonDetectRule = Field(
        "censored",
        description="What <0.5 counts as: `censored` is any value below 0.5; or `half`, `limit`, `zero`, "
        "`drop`.",
    )
    detection_limit: Limit | dict[str, Limit] | None = Field(
        None, description="The limit behind a bare ND: one number, or one for each value column or group."
    )
    repeats: RepeatRule = Field(
        "mean",
        description="What a site's values become: `mean`, `median`, `min`, `max`, or such as `p90`. "
        "`keep` uses every reading, and maps the chance for one new reading.",
    )
    range: Annotated[tuple[float | None, float | None], AfterValidator(_require_rising)] | None = Field(
        None,
        description="The least and the greatest possible value, as in [0, 100]; null leaves a side open.",
    )

    @property
    def is_batch(self) -> bool:
        return isinstance(self.value, list) or bool(self.group_by)

    @property
    def value_columns(self) -> list[str]:
        return [self.value] if isinstance(self.value, str) else self.value


class PolygonSource(Source):
    """A vector file of polygons."""

    section = "grid.mask"
    dimensions = (2,)


class ZoneSource(PolygonSource):
    """Polygons that each get their own results."""

    section = "zones"

    name: str | None = Field(
        None, description="The field that names each zone. Default: a field called name, or else a number."
    )
