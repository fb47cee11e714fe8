"""What the pages are made from. With k thresholds, per-threshold arrays follow their order.

The pages are written by `riskmap.report.pages`:

    write_report(path, RunReport(...))
    write_validation(path, ValidationReport(...))
    write_index(path, [IndexEntry(...), ...])
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyproj import CRS

from riskmap.arrays import Floats, Integers
from riskmap.geo.grid import Grid
from riskmap.inputs.measured.row_counts import RowCounts
from riskmap.inputs.measured.survey import Survey
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.messages import Message
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.outputs.zone_files import ZoneTable
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.validation.scores import Validation


@dataclass(frozen=True)
class Subject:
    """What was asked, and of which file."""

    variable: str  # the value column, or the substance that its rows were selected for
    source: str  # the data file's name
    thresholds: Sequence[float]
    below: bool = False  # every probability given to a page is already that of falling below
    group: str | None = None
    unit: str | None = None
    title: str | None = None  # the user's own words, which take the place of the column's name

    @property
    def name(self) -> str:
        """What the page calls the measured thing."""
        return self.title or self.variable

    @property
    def axis_title(self) -> str:
        """The variable with its unit, such as "lead (mg/kg)"."""
        return f"{self.variable} ({self.unit})" if self.unit else self.variable

    def says(self, predicate: str) -> str:
        """Return a sentence about what was measured. No verb has to agree with a title's words."""
        return f"{self.title}: {predicate}." if self.title else f"{self.variable} is {predicate}."


@dataclass(frozen=True)
class Samples:
    """The n samples that the model was given."""

    coordinates: Floats
    crs: CRS | None  # of the coordinates; None for local ones
    values: Floats
    bounds: Floats  # (2, n): the least and the greatest that each value can be
    spelled: Callable[[int], str]  # a row's value, such as <5
    lines: Integers | None = None  # where each is found in the data file
    line_word: str = "line"  # or "row" or "feature"
    statistic: str | None = None  # what became of several readings at a site, such as "mean"
    has_repeats: bool = False  # whether they were kept apart instead
    are_shown: bool = True  # if not, pages give only counts, and `coordinates` merely outline the survey

    @property
    def at_least(self) -> Floats:
        """The least that each value can be."""
        return self.bounds[0]


@dataclass(frozen=True)
class WorstSample:
    """A sample that the others explain badly. It goes into summary.json as it is."""

    line: int | None
    x: float
    y: float
    value: str
    expected: float
    interval: tuple[float, float]
    deviations: float
    wild: bool


@dataclass(frozen=True)
class Maps:
    """The maps and their totals. Areas are in `riskmap.geo.areas.area_unit(grid.crs)`."""

    preview: Preview
    area: float  # of all mapped cells
    extrapolation: ExtrapolationTally
    expected_area: Sequence[float] | None  # sum of area x conditional probability, if that was computed
    likely_area: Sequence[float] | None  # where that probability is 0.5 or more
    mask: Polygons | None = None


@dataclass(frozen=True)
class TargetRisk:
    """The probabilities at the target sites."""

    labels: Sequence[str]  # an identifier or a row number for each site
    coordinates: Floats
    crs: CRS | None
    probabilities: Floats  # (sites, k); NaN for a row without a place


@dataclass(frozen=True)
class ModelFacts:
    """What a fit says of itself."""

    description: Mapping[str, Any]  # Fit.describe()
    variogram_curves: Mapping[str, Floats]  # Fit.variogram_curves()
    distance_unit: str  # of the model's CRS, such as "metre"


@dataclass(frozen=True)
class Provenance:
    """The data, settings and warnings behind a page."""

    rows: Mapping[str, int]  # a line each, such as {"read": 1000, "dropped: no value": 3, "used": 997}
    settings: Mapping[str, Any]  # the resolved config, nested and JSON-ready
    warnings: Sequence[Message]  # the gravest first
    checksum: str  # SHA-256 of the data file
    replicates: int = 1000  # bootstrap.B


@dataclass(frozen=True)
class Procedure:
    """What the methods paragraph must know of a run, beside the rest of its report."""

    rows: RowCounts
    site_count: int
    copy_count: int  # samples that the fit left out as near copies of others
    wild_count: int
    fit_settings: Mapping[str, Any]  # by config key, as they were when the model was fitted
    seed: int
    is_joint: bool  # whether bootstrap.scheme is joint
    grid: Grid | None
    saved_by: str | None  # the version that fitted the model, if it was read from a file


@dataclass(frozen=True)
class RunReport:
    """All that report.html shows. What the run did not make is None."""

    subject: Subject
    samples: Samples
    model: ModelFacts
    provenance: Provenance
    check: Validation | None = None  # leave-one-out
    maps: Maps | None = None
    zones: ZoneTable | None = None  # also without zones, where joint replicates describe the whole map
    targets: TargetRisk | None = None
    mapped_for: str = ""  # the value of each column covariate, such as "depth = 30"
    hotspots: Hotspots | None = None
    context: Context | None = None
    map_skill: Sequence[float | None] = ()
    worst_explained: Sequence[WorstSample] = ()
    survey: Survey | None = None  # for the parts of a value that combines several substances
    borders: Polygons | None = None  # zones to outline, on a page that has no table of them
    procedure: Procedure | None = None  # without it, there is no methods paragraph


@dataclass(frozen=True)
class PredictedSamples:
    """Each left-out sample, with what riskmap predicted for it."""

    bounds: Floats  # (2, n): the least and the greatest that each value can be
    predictions: Floats  # the expected values
    errors: Floats  # the prediction less the value, as in `riskmap.validation.value_errors`


@dataclass(frozen=True)
class ValidationReport:
    """All that validation.html shows."""

    subject: Subject
    validation: Validation
    provenance: Provenance
    predicted: PredictedSamples | None = None  # without them, the page shows no single sample


@dataclass(frozen=True)
class IndexEntry:
    """One variable or group of a batch."""

    title: str
    page: str | None  # path from the index to its report or summary, with forward slashes, if it has one
    error: str | None = None
    points: int | None = None
    thresholds: Sequence[float] = ()
    shares_at_risk: Sequence[float] = ()  # expected share of the mapped area, if there is a map
    below: bool = False
    warnings: int = 0
    unit: str | None = None
    constant: float | None = None  # the value of every sample, where all are equal and so there is no map
    at_most: float | None = None  # above that value, if they are non-detects or beyond the measuring range
    spelled: str = ""  # that value, or such as <5
    variable: str = ""
    group: str | None = None
