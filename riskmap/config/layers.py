"""What each entry of `output.layers` is. The config, the maps and the report all read this one table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal

from riskmap.arrays import Floats

# Every run needs these two by name, since areas at risk and warnings rest on them.
CONDITIONAL = "conditional"
EXTRAPOLATED = "extrapolated"


class Form(Enum):
    """What a layer holds, which settles its unit, its file type and its colours."""

    PROBABILITY = auto()
    RISK_CLASSES = auto()
    REASONS = auto()
    POLYGONS = auto()
    VALUE = auto()
    """In the data's unit."""
    SCORE = auto()
    """On the model's scale, such as a logarithm."""
    SQUARED_SCORE = auto()


@dataclass(frozen=True)
class Question:
    """What the user asks of a forecast."""

    thresholds: Sequence[float]
    below: bool
    quantiles: Sequence[float] = ()

    def risk(self, exceedance: Floats) -> Floats:
        """Turn probabilities of exceedance into those that were asked for."""
        return 1 - exceedance if self.below else exceedance


@dataclass(frozen=True)
class LayerKind:
    """How one layer is computed, named and shown."""

    form: Form
    file_stem: str
    description: str = ""
    """This and the stem are templates, whose fields `riskmap.pipeline.layers` fills in."""
    compute: Callable[[Any, Question], Floats] | None = None
    """It is given a `riskmap.risk.pointwise.Forecast`, a type that the config may not import."""
    drawn_from: str | None = None
    """The layer whose values it shows in another form, if it computes none of its own."""
    one_for_each: Literal["threshold", "quantile"] | None = None
    setting: str | None = None
    """The key of `output` that only this layer reads."""
    caption: str | None = None
    """With one, the layer gets a section of its own in the report."""
    is_conditioned: bool = True
    """Whether the joint replicates behind a probability pass through the measurements."""
    is_default: bool = False


LAYERS = {
    CONDITIONAL: LayerKind(
        Form.PROBABILITY,
        "conditional{below}_{threshold}",
        "Conditional probability of {event}",
        compute=lambda forecast, asked: asked.risk(forecast.exceedance(asked.thresholds)),
        one_for_each="threshold",
        is_default=True,
    ),
    "unconditional": LayerKind(
        Form.PROBABILITY,
        "unconditional{below}_{threshold}",
        "Unconditional probability of {event}",
        compute=lambda forecast, asked: asked.risk(forecast.exceedance(asked.thresholds, conditional=False)),
        one_for_each="threshold",
        is_conditioned=False,
        is_default=True,
    ),
    "trend": LayerKind(
        Form.SCORE,
        "trend",
        "Trend of {measured}, as {scale}",
        compute=lambda forecast, _: forecast.trend,
        is_default=True,
    ),
    "variance": LayerKind(
        Form.SQUARED_SCORE,
        "variance",
        "Variance of {measured}, as {scale}",
        compute=lambda forecast, _: forecast.variance,
        is_default=True,
    ),
    "mean": LayerKind(
        Form.VALUE,
        "mean",
        "Expected value of {measured}, given the observations",
        compute=lambda forecast, _: forecast.mean(),
        caption="The expected value, which averages to the mean of an area",
    ),
    "median": LayerKind(
        Form.VALUE,
        "median",
        "Median of {measured}, given the observations",
        compute=lambda forecast, _: forecast.quantiles([0.5]),
        caption="The value that is as likely as not to be exceeded",
    ),
    "quantiles": LayerKind(
        Form.VALUE,
        "quantile_{quantile}",
        "Quantile {quantile} of {measured}, given the observations",
        compute=lambda forecast, asked: forecast.quantiles(asked.quantiles),
        one_for_each="quantile",
        setting="quantiles",
    ),
    "classes": LayerKind(
        Form.RISK_CLASSES,
        "classes_{threshold}",
        "Classes of the conditional probability of {event}",
        drawn_from=CONDITIONAL,
        one_for_each="threshold",
        setting="class_limits",
    ),
    "hotspots": LayerKind(Form.POLYGONS, "hotspots", drawn_from=CONDITIONAL, setting="hotspot_level"),
    # Its values come from the samples' places and covariates, and need no forecast.
    EXTRAPOLATED: LayerKind(Form.REASONS, "extrapolated", "Why the map of {measured} rests on no sample"),
}


def quantity_of(name: str) -> str:
    """Give the layer whose values must be computed for this one.

    >>> quantity_of("classes"), quantity_of("median")
    ('conditional', 'median')
    """
    return LAYERS[name].drawn_from or name


def with_form(form: Form, names: Iterable[str]) -> list[str]:
    """Give those of the layers `names` that have this form."""
    return [name for name in names if LAYERS[name].form is form]
