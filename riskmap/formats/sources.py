"""What a user may say about an input file. The config schema embeds these models."""

import codecs
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)


def as_list(value: Any) -> Any:
    """Give a list or a tuple as it is, and any other value as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _as_texts(value: Any) -> Any:
    return [str(item) if isinstance(item, date | bool) else item for item in as_list(value)]


def _require_repeat_rule(rule: str) -> str:
    if not re.fullmatch(r"keep|mean|median|min|max|p(100|\d\d?(\.\d+)?)", rule):
        raise ValueError(f"{rule!r} is not keep, mean, median, min, max or a percentile such as p90")
    return rule


def _require_rising(ends: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    least, greatest = ends
    if least is not None and greatest is not None and least >= greatest:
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
CombineRule = Literal["max", "sum"]
RepeatRule = Annotated[str, AfterValidator(_require_repeat_rule)]


class Source(BaseModel):
    """Any input file. A bare path stands for `{path: ...}`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    section: ClassVar[str]
    """Where the source sits in the config, so that a message can name the setting to change."""
    path_key: ClassVar[str] = "path"
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)
    """The dimensions of the geometries to take from a mixed file: 0 for points, 2 for polygons."""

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
        """The config key that names this file, such as data.path."""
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
        """Whether the user listed codes. Even `below: []` does, and says that no code marks a non-detect."""
        return self.below is not None or bool(self.above or self.drop)


class DataSource(PointSource):
    """The file of measurements, and how to read it."""

    section = "data"

    value: str | Annotated[list[str], Field(min_length=1)] = Field(
        description="The column to map, or a list of columns to map one by one or to combine."
    )
    group_by: str | None = Field(None, description="A column, such as a date; each of its values is mapped.")
    combine: CombineRule | None = Field(
        None,
        description="`max` or `sum`: one map of several substances together. They are the value columns, "
        "or else the groups of group_by.",
    )
    relative_to: dict[str, Limit] = Field(
        default_factory=dict,
        description="With combine, the standard that each substance is first divided by, such as "
        "{arsenic: 10, fluoride: 1500}. The threshold is then 1 unless given.",
    )
    pair_by: Texts | None = Field(
        None,
        description="With combine and a long table, the columns that tell a site's samples apart. Default: "
        "the date, depth and sample number.",
    )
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
        default=False,
        description="Leave out rows whose coordinates are unreadable, impossible or a stray 0, 0.",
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
        None,
        description="The column with the detection limit of a non-detect that has no value. "
        "Default: recognised.",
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
        None,
        description="The detection limit behind a bare ND: one number, or one for each value column or "
        "group.",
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

    @model_validator(mode="after")
    def _require_substances_to_combine(self) -> Self:
        if self.relative_to and not self.combine:
            raise ValueError(
                "relative_to needs `combine: max` or `combine: sum`. For a map of each substance, give each "
                "its own thresholds instead, as in `thresholds: {lead: [10], zinc: [150]}`"
            )
        if self.combine and len(self.value_columns) == 1 and not self.group_by:
            raise ValueError(
                "combine needs several substances. List their columns under value, or set group_by to the "
                "column that names them"
            )
        if self.combine and self.non_detects == "drop":
            raise ValueError(
                "combine cannot drop non-detects, since they are parts of a sample. Remove `non_detects`, or "
                "use `non_detects: zero` to count only what was detected"
            )
        if self.pair_by is not None and not self.substance_column:
            raise ValueError("pair_by is only for a long table, with one value column, group_by and combine")
        return self

    @property
    def value_columns(self) -> list[str]:
        """The names under `value`, as a list."""
        return [self.value] if isinstance(self.value, str) else self.value

    @property
    def variables(self) -> list[str]:
        """The name of each thing that is mapped: every value column, or one name for all if combined."""
        return [", ".join(self.value_columns)] if self.combine else list(dict.fromkeys(self.value_columns))

    @property
    def substance_column(self) -> str | None:
        """`group_by`, where it names the substances that are combined, as in a long table."""
        return self.group_by if self.combine and len(self.value_columns) == 1 else None

    @property
    def batch_column(self) -> str | None:
        """`group_by`, where each of its groups gets a map of its own."""
        return None if self.substance_column else self.group_by

    @property
    def has_folder_for_each_variable(self) -> bool:
        """Whether `value` is a list of columns to map one by one, even a list of one."""
        return isinstance(self.value, list) and not self.combine

    @property
    def is_batch(self) -> bool:
        """Whether the results come in a folder for each variable or group, under one index."""
        return self.has_folder_for_each_variable or bool(self.batch_column)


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
