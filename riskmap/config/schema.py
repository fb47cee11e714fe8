"""Every config key, with its meaning and default. A test keeps docs/config.md in step with this file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskmap.codes import Code
from riskmap.config.covariates import Covariate
from riskmap.config.layers import LAYERS
from riskmap.errors import InputError
from riskmap.formats.sources import DataSource, PolygonSource, Source, TargetSource, ZoneSource
from riskmap.limits import MAX_FOLDS, MAX_PLANNED, MAX_REPLICATES, MAX_THRESHOLDS
from riskmap.model.settings import Preset, Settings, TransformName


def label(number: float) -> str:
    """Spell a number as it appears in file names, column names and messages."""
    return format(number, ".12g")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _whole(value: Any) -> Any:
    """Accept 1e3 for 1000."""
    return float(value) if isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?[eE]\+?\d", value) else value


def _not_cut_at_comma(value: Any) -> Any:
    if isinstance(value, str) and re.match(r"0\d", value):
        raise ValueError("a comma separates the items of a list, so write 0,05 as 0.05 and 1,000 as 1000")
    return value


def _ascending(numbers: list[float]) -> list[float]:
    # Adding zero turns -0 into 0. Numbers that would share a file name count once.
    by_label = {label(number + 0.0): number + 0.0 for number in numbers}
    return sorted(by_label.values())


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Thresholds = Annotated[
    list[Annotated[float, BeforeValidator(_not_cut_at_comma)]],
    Field(min_length=1, max_length=MAX_THRESHOLDS),
    BeforeValidator(_listed),
    AfterValidator(_ascending),
]
Quantiles = Annotated[
    list[Probability],
    Field(min_length=1, max_length=MAX_THRESHOLDS),
    BeforeValidator(_listed),
    AfterValidator(_ascending),
]
ShareRule = Annotated[dict[Literal["share"], Probability], Field(min_length=1)]
Pair = tuple[float, float]
Bandwidth = Literal["cgcv"] | float | Pair | tuple[Pair, Pair]
# A type checker cannot read names out of a table, but pydantic can, and refuses all others.
if TYPE_CHECKING:
    LayerName = str
else:
    LayerName = Literal[tuple(LAYERS)]


class Section(BaseModel):
    """A part of the config. It refuses unknown keys, and cannot be changed once it is made."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Bootstrap(Section):
    """The keys under `bootstrap`."""

    B: Whole = Field(default=1000, ge=1, le=MAX_REPLICATES, description="The number of replicates.")
    seed: Whole = Field(default=0, ge=0, lt=2**63, description="The same seed gives the same maps.")
    scheme: Literal["pointwise", "joint"] = Field(
        default="pointwise",
        description="`pointwise` treats each site on its own; `joint` simulates all together.",
    )


class Bandwidths(Section):
    """The keys under `bandwidth`."""

    trend: Bandwidth = Field(
        default="cgcv",
        description="`cgcv`, h, [hx, hy] or a symmetric 2 x 2 matrix, in the units of model.crs.",
    )
    variance: Bandwidth = Field(
        default="cgcv", description="`cgcv`, h, [hx, hy] or a matrix, as for the trend."
    )
    variogram: Literal["cv"] | float = Field(
        default="cv", description="`cv`, or h in the units of model.crs."
    )

    @field_validator("trend", "variance", "variogram")
    @classmethod
    def _require_usable(cls, width: Any, info: ValidationInfo) -> Any:
        Settings(**{f"{info.field_name}_bandwidth": width})
        return width


class ModelSection(Section):
    """The keys under `model`."""

    preset: Preset = Field(
        default="default", description="`default`, or `paper` for the method as published."
    )
    transform: TransformName = Field(
        default="auto",
        description="`auto`, `none`, `log`, `sqrt` or `normal_score`. Under `paper`, auto is none.",
    )
    crs: str = Field(
        default="auto",
        description="Where distances are measured. `auto` projects longitude and latitude to metres; "
        "a geographic CRS takes degrees as planar.",
    )


class GridSection(Section):
    """The keys under `grid`."""

    crs: str | None = Field(default=None, description="The CRS of the maps. Default: the data's.")
    resolution: Positive | None = Field(
        default=None,
        description="The side of a cell, in the units of grid.crs. Default: about 250,000 cells.",
    )
    shape: tuple[Count, Count] | None = Field(
        default=None, description="[rows, columns], in place of a resolution."
    )
    like: Path | None = Field(default=None, description="A raster whose CRS, extent and cells the maps copy.")
    bounds: tuple[float, float, float, float] | None = Field(
        default=None,
        description="[xmin, ymin, xmax, ymax] in grid.crs. Default: the mask's, or around the samples.",
    )
    mask: PolygonSource | None = Field(default=None, description="Polygons outside which nothing is mapped.")

    @model_validator(mode="after")
    def _require_no_clash(self) -> Self:
        clashes = [
            ("resolution", "shape"),
            *(("like", key) for key in ("crs", "resolution", "shape", "bounds")),
        ]
        for first, second in clashes:
            if getattr(self, first) and getattr(self, second):
                raise ValueError(
                    f"{first} and {second} cannot both be given; remove one, or clear it with "
                    f"--set grid.{first}=null"
                )
        return self


class Zones(ZoneSource):
    """The keys under `zones`. Without a path there are no polygons, and the rule judges the whole map."""

    path: Path | None = Field(  # type: ignore[assignment]
        default=None, description="The polygons. Without them, the whole map is the one zone."
    )
    weights: Path | None = Field(
        default=None,
        description="A raster of amounts per cell, such as people, that turns area into exposure.",
    )
    rule: Literal["mean"] | ShareRule = Field(
        default="mean",
        description="When a zone fails: `mean`, if its mean is past the threshold; or such as "
        "`{share: 0.2}`, if that share of its area or exposure is. If it is written, `plan` aims at the "
        "verdicts.",
    )
    confidence: float = Field(
        default=0.95,
        gt=0.5,
        lt=1,
        description="How sure a verdict, a confidence limit or a clean-up must be. It is one-sided.",
    )

    @model_validator(mode="after")
    def _require_a_path_for_keys_about_a_file(self) -> Self:
        about_a_file = [key for key in ("crs", "layer", "encoding", "name") if getattr(self, key)]
        if about_a_file and not self.path:
            raise ValueError(f"{about_a_file[0]} describes a file of polygons, so add zones.path")
        return self

    @property
    def polygons(self) -> ZoneSource | None:
        """The file of polygons, or None if the whole map is the one zone."""
        return self if self.path else None

    @property
    def failing_share(self) -> float | None:
        """The share of a zone at which it fails, or None where its mean is judged."""
        return None if self.rule == "mean" else self.rule["share"]


class ValidationSection(Section):
    """The keys under `validation`."""

    method: Literal["kfold", "blocks"] = Field(
        default="kfold", description="`kfold` leaves out random points; `blocks` leaves out whole areas."
    )
    folds: Whole = Field(
        default=5, ge=2, le=MAX_FOLDS, description="The number of folds, each with its own fit."
    )
    test: Path | None = Field(
        default=None,
        description="A file of other measurements, laid out like the data, to score in place of folds.",
    )


class CandidateSource(TargetSource):
    """The places among which `riskmap plan` may choose."""

    section = "plan.candidates"
    fate_of_unusable = "no site is planned there"


class PlanSection(Section):
    """The keys under `plan`."""

    samples: Whole = Field(default=30, ge=1, le=MAX_PLANNED, description="How many new sites to choose.")
    candidates: CandidateSource | None = Field(
        default=None, description="The places that can be sampled. Default: the mapped cells."
    )
    min_distance: float = Field(
        default=0,
        ge=0,
        description="The least distance from a new site to any other, new or sampled, in metres. "
        "Local coordinates keep their own unit.",
    )


class CleanupSection(Section):
    """The keys under `cleanup`."""

    block: Positive | None = Field(
        default=None,
        description="The side of the squares that are dug whole, in metres. Default: to suit the map.",
    )
    replacement: float = Field(
        default=0, description="The value of the ground once it is dug and filled, in the data's unit."
    )
    depth: Positive | None = Field(
        default=None, description="How deep it is dug, in metres. With it, the results give volumes."
    )


class ContextSource(Source):
    """Lines or polygons to draw on the report's maps."""

    section = "output.context"


class Output(Section):
    """The keys under `output`."""

    directory: Path = Field(default=Path("out"), description="The folder for the results.")
    layers: Annotated[list[LayerName], BeforeValidator(_listed)] = Field(
        default=[name for name, kind in LAYERS.items() if kind.is_default],
        description=f"Any of {', '.join(f'`{name}`' for name in LAYERS)}. [] writes no maps.",
    )
    quantiles: Quantiles = Field(
        default=[0.05, 0.95], description="The probabilities of the `quantiles` layer."
    )
    class_limits: tuple[Probability, Probability] = Field(
        default=(0.1, 0.9),
        description="The two probabilities between which the `classes` layer says uncertain.",
    )
    hotspot_level: Probability = Field(
        default=0.5, description="The probability from which a cell belongs to a hot spot."
    )
    title: str | None = Field(default=None, description="The report's heading, such as Arsenic in wells.")
    context: ContextSource | None = Field(
        default=None, description="Lines or polygons, such as roads, to draw on the report's maps."
    )
    report: bool = Field(default=True, description="Whether to write the HTML report.")
    show_samples: bool = Field(
        default=True, description="With `false`, no file holds a sample's place, value or line."
    )

    @field_validator("class_limits")
    @classmethod
    def _require_ordered_limits(cls, limits: Pair) -> Pair:
        if limits[0] >= limits[1]:
            raise ValueError("the limits must rise, as in [0.1, 0.9]")
        return limits


def _as_mapping(section: Any) -> dict[str, Any]:
    """Give the keys that were set in a section, which may still be a mapping or already be validated."""
    if isinstance(section, BaseModel):
        return section.model_dump(exclude_unset=True)
    return section if isinstance(section, dict) else {}


class Config(Section):
    """A whole config, with every default filled in."""

    data: DataSource | None = Field(default=None, description="The measurements.")
    thresholds: Thresholds | dict[str, Thresholds] | None = Field(
        default=None,
        description="The values that must not be reached, in the data's units, such as [50, 100]; or a list "
        "for each value column or group, such as {lead: [200], zinc: [150]}.",
    )
    direction: Literal["above", "below"] = Field(
        default="above",
        description="`above` gives P[value >= threshold]; `below` gives P[value < threshold].",
    )
    covariates: dict[str, Covariate] = Field(
        default={}, description="What else is known at each place, by name, such as {elevation: dem.tif}."
    )
    bootstrap: Bootstrap = Field(default=Bootstrap(), description="How probabilities are simulated.")
    bandwidth: Bandwidths = Field(default=Bandwidths(), description="How far the smoothers reach.")
    model: ModelSection = Field(default=ModelSection(), description="How the model is fitted.")
    grid: GridSection = Field(default=GridSection(), description="The cells of the maps.")
    targets: TargetSource | None = Field(default=None, description="Sites at which to give probabilities.")
    zones: Zones | None = Field(default=None, description="Polygons that each get their own results.")
    validation: ValidationSection = Field(
        default=ValidationSection(), description="What `riskmap validate` does."
    )
    plan: PlanSection = Field(default=PlanSection(), description="What `riskmap plan` does.")
    cleanup: CleanupSection = Field(default=CleanupSection(), description="What `riskmap cleanup` does.")
    output: Output = Field(default=Output(), description="What is written, and where.")
    accept: list[Code] = Field(
        default=[],
        description="Codes of warnings that you have seen, such as [crowded-samples]. They become notes.",
    )

    @model_validator(mode="before")
    @classmethod
    def _default_to_half_limits_for_the_paper(cls, given: Any) -> Any:
        """The method as published takes no intervals, so its default for non-detects is another."""
        if not isinstance(given, dict) or _as_mapping(given.get("model")).get("preset") != "paper":
            return given
        data = _as_mapping(given.get("data"))
        return given | {"data": {"non_detects": "half"} | data} if data else given

    @model_validator(mode="after")
    def _hold_the_paper_to_plain_values(self) -> Self:
        """The method as published knows no covariates, intervals or several readings at a site."""
        if self.model.preset != "paper":
            return self
        if self.covariates:
            raise InputError("`model.preset: paper` takes no covariates. Remove it, or `covariates`")
        if self.data and self.data.repeats == "keep":
            raise InputError("`model.preset: paper` takes one value a site. Remove it, or data.repeats: keep")
        if self.data and self.data.non_detects == "censored":
            raise InputError("`model.preset: paper` cannot take censored values. Use data.non_detects: half")
        return self

    @model_validator(mode="after")
    def _require_thresholds_of_the_combined_value(self) -> Self:
        if self.data and self.data.combine and not self.data.is_batch and isinstance(self.thresholds, dict):
            raise InputError(
                "With data.combine, `thresholds` is one list for the combined value. Put the standard of "
                "each substance under data.relative_to"
            )
        return self

    @property
    def below(self) -> bool:
        """Whether the probabilities are those of falling below the thresholds."""
        return self.direction == "below"

    def probability_column(self, threshold: float) -> str:
        """Give the name of a table's column for the threshold, such as p_ge_50."""
        return f"{'p_lt' if self.below else 'p_ge'}_{label(threshold)}"

    @property
    def settings(self) -> Settings:
        """The settings that a fit takes."""
        widths = self.bandwidth
        return Settings(
            self.model.preset, self.model.transform, widths.trend, widths.variance, widths.variogram
        )

    def require_data(self) -> DataSource:
        """Give the section `data`, or refuse a config that has none."""
        if self.data is None:
            raise InputError(
                "No data were named. Give a config with data.path and data.value, or use "
                "--data FILE --value COLUMN. `riskmap init FILE` writes a config."
            )
        return self.data

    def require_thresholds(self) -> list[float] | dict[str, list[float]]:
        """Give the thresholds, or refuse a config that has none."""
        if self.thresholds is None:
            raise InputError(
                "No thresholds were given. Add `thresholds: [100]` to the config, or use -t 100."
            )
        return self.thresholds

    def thresholds_for(self, variable: str, group: str | None = None) -> list[float]:
        """Give the thresholds of a value column, or of one of its groups. A group's own list comes first."""
        given = self.require_thresholds()
        if isinstance(given, list):
            return given
        folded = {name.strip().casefold(): numbers for name, numbers in given.items()}
        for name in filter(None, (group, variable)):
            if found := given.get(name) or folded.get(name.strip().casefold()):
                return found
        raise InputError(
            f"thresholds has no list for {group or variable!r}, only for {', '.join(given)}. "
            f"Add one, or leave it out with {'data.where' if group else 'data.value'}."
        )
