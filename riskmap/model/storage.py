"""A fitted model as plain arrays, and back. Their names and meanings are part of the model file's format."""

import json
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from riskmap.arrays import DAYS, gaps_in, holds_classes
from riskmap.codes import Code
from riskmap.kriging.correlation import EXPONENTIAL, GAUSSIAN, Correlation, CorrelationTerms
from riskmap.messages import Message
from riskmap.model.basis import Basis, Part, Shape, level_shares
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit
from riskmap.model.process import Process, TrendError
from riskmap.model.readings import Readings
from riskmap.model.surface import STENCIL, Mesh, Surface
from riskmap.model.transform import Transform
from riskmap.model.wild_values import WildTail

CURVES = ("lag", "residual_pilot", "corrected_pilot", "residual", "corrected")


def to_arrays(fit: Fit) -> dict[str, np.ndarray]:
    """Give the fit as named arrays. Whatever is not an array goes into "description", as JSON."""
    readings = fit.readings
    transform = fit.transform
    process = fit.process
    calibration = fit.calibration
    effects = {"effects": process.effects, "variance_effects": calibration.log_variance}
    words = {
        "preset": fit.preset,
        "transform": transform.name,
        "offset": transform.offset,
        "floor": _finite_or_none(transform.floor),
        "ceiling": _finite_or_none(transform.ceiling),
        "straight_from": _finite_or_none(transform.straight_from),
        "is_revisited": fit.is_revisited,
        "is_resampled": calibration.is_resampled,
        "strays": [one._asdict() | {"values": one.values.tolist()} for one in calibration.wild_tails],
        "reaches": {name: one.basis.reach for name, one in effects.items()},
        "covariates": list(readings.covariates),
        **{name: one.basis.parts for name, one in effects.items()},
        "notes": fit.diagnostics.notes,
        "messages": [message.to_json() for message in fit.diagnostics.messages],
    }
    arrays = {
        "description": np.array(json.dumps(words)),
        "coordinates": readings.places,
        "site": readings.site,
        "bounds": np.array([readings.low, readings.high]),
        "rows": readings.rows,
        "wild": fit.wild,
        "scores": fit.evidence.mean,
        "noise": fit.evidence.variance,
        "knots": transform.knots,
        "term_powers": process.correlation.terms.powers,
        "term_scales": process.correlation.terms.scales,
        "term_weights": process.correlation.weights,
        "stretch": process.correlation.stretch,
        "trend_error": np.array(process.trend_error),
        "scatter": np.array(process.scatter),
        "pool": calibration.pool,
        "optimism": np.array(calibration.optimism),
        "pool_error": np.array(calibration.pool_error),
        "curves": np.array([fit.diagnostics.curves[name] for name in CURVES]),
    }
    for name, surface in (("trend", process.trend), ("log_variance", process.log_variance)):
        arrays |= {
            name: surface.values,
            f"{name}_axes": surface.mesh.axes,
            f"{name}_offset": surface.mesh.offset,
        }
    for name, one in effects.items():
        arrays |= {name: one.weights, f"{name}_box": one.basis.box}
    for number, (name, column) in enumerate(readings.covariates.items()):
        arrays[f"covariate_{number}"] = column
        arrays[f"levels_{number}"] = process.effects.basis.levels[name]
        arrays[f"shares_{number}"] = process.effects.basis.shares[name]
    return arrays


def _finite_or_none(bound: float) -> float | None:
    """Give None for an infinite bound, which JSON cannot hold."""
    return bound if np.isfinite(bound) else None


def from_format_1(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Bring arrays from format 1 to format 2. Each site had one plain value, and there were no covariates."""
    values = arrays["values"]
    none = Effects.none()
    words = json.loads(str(arrays["description"]))
    words |= {"ceiling": None, "is_revisited": False, "covariates": [], "effects": [], "variance_effects": []}
    return {
        **arrays,
        "description": np.array(json.dumps(words)),
        "bounds": np.array([values, values]),
        "scatter": np.array(0.0),
        **dict.fromkeys(["site", "rows"], np.arange(len(values))),
        **dict.fromkeys(["wild", "noise"], np.zeros(len(values))),
        **dict.fromkeys(["effects", "variance_effects"], none.weights),
        **dict.fromkeys(["effects_box", "variance_effects_box"], none.basis.box),
    }


def from_format_2(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Bring arrays from format 2 to format 3, so that they give the same probabilities.

    In format 2, effects ended with the samples' range, joint replicates resampled the pool, and a wild value
    counted only near itself. A logarithm had no tangent, messages had no codes, and covariates had no gaps.
    """
    words = json.loads(str(arrays["description"]))
    words |= {
        "messages": [Message(Code.EARLIER_WARNING, "warning", text).to_json() for text in words["warnings"]],
        "straight_from": None,
        "is_resampled": True,
        "strays": [],
        "reaches": {"effects": 0, "variance_effects": 0},
    }
    shares = {
        f"shares_{number}": level_shares(arrays[f"covariate_{number}"], arrays[f"levels_{number}"])
        for number in range(len(words["covariates"]))
    }
    return {**arrays, **shares, "description": np.array(json.dumps(words))}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Fit:
    """Give the fit that `to_arrays` stored. Raise KeyError or ValueError if it is not a whole model."""
    stored = _StoredFit(arrays)
    words = stored.words
    readings = stored.readings()
    count = len(readings)
    process = Process(
        trend=stored.surface("trend"),
        log_variance=stored.surface("log_variance"),
        correlation=stored.correlation(),
        trend_error=TrendError(*stored.numbers("trend_error", 2).tolist()),
        effects=stored.effects("effects"),
        scatter=float(stored.numbers("scatter")),
    )
    calibration = Calibration(
        pool=stored.numbers("pool", None, least=2),
        optimism=float(stored.numbers("optimism")),
        pool_error=float(stored.numbers("pool_error")),
        log_variance=stored.effects("variance_effects"),
        wild_tails=stored.wild_tails(),
        is_resampled=bool(words["is_resampled"]),
    )
    diagnostics = Diagnostics(
        notes=words["notes"],
        curves=dict(zip(CURVES, stored.numbers("curves", len(CURVES), None), strict=True)),
        messages=tuple(map(Message.from_json, words["messages"])),
    )
    return Fit(
        readings=readings,
        wild=stored.numbers("wild", count) > 0,
        transform=stored.transform(),
        evidence=Normal(stored.numbers("scores", count), stored.numbers("noise", count)),
        process=process,
        calibration=calibration,
        preset=words["preset"],
        diagnostics=diagnostics,
        is_revisited=bool(words["is_revisited"]),
    )


class _StoredFit:
    """Reads the parts of a model, and checks each as it is read."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays
        self.words: dict[str, Any] = json.loads(str(arrays["description"]))

    def numbers(
        self, name: str, *shape: int | None, least: int = 0, may_be_infinite: bool = False
    ) -> np.ndarray:
        """Give an array of this `shape`. None stands for an axis of any length from `least` upwards."""
        array = np.asarray(self._arrays[name], dtype=float)
        _require(array.ndim == len(shape), name)
        for size, wanted in zip(array.shape, shape, strict=True):
            _require(size >= least if wanted is None else size == wanted, name)
        is_number = ~np.isnan(array) if may_be_infinite else np.isfinite(array)
        _require(is_number.all(), name)
        return array

    def readings(self) -> Readings:
        places = self.numbers("coordinates", None, 2, least=3)
        site = self.numbers("site", None).astype(int)
        has_every_site = np.array_equal(np.unique(site), np.arange(len(places)))
        _require(has_every_site and np.diff(site).min() >= 0, "site")
        low, high = self.numbers("bounds", 2, len(site), may_be_infinite=True)
        rows = self.numbers("rows", len(site)).astype(int)
        covariates = self._columns("covariate", length=len(site), may_have_gaps=True)
        return Readings(places, site, low, high, covariates, rows)

    def surface(self, name: str) -> Surface:
        values = self.numbers(name, None, None, least=min(STENCIL))
        axes = self.numbers(f"{name}_axes", 2, 2)
        offset = self.numbers(f"{name}_offset", 2)
        return Surface(Mesh(axes, offset, (values.shape[0], values.shape[1])), values)

    def transform(self) -> Transform:
        name = self.words["transform"]
        _require(name in ("none", "log", "sqrt", "normal_score"), "the transform")
        return Transform(
            name,
            offset=float(self.words["offset"]),
            floor=self._bound("floor", otherwise=-np.inf),
            knots=self.numbers("knots", None, 2, least=2 if name == "normal_score" else 0),
            ceiling=self._bound("ceiling", otherwise=np.inf),
            straight_from=self._bound("straight_from", otherwise=np.inf),
        )

    def wild_tails(self) -> tuple[WildTail, ...]:
        found = []
        for entry in self.words["strays"]:
            values = np.array(entry["values"], dtype=float)
            one = WildTail(
                values,
                is_high=bool(entry["is_high"]),
                credit=float(entry["credit"]),
                rate=float(entry["rate"]),
            )
            has_values = values.ndim == 1 and len(values) > 0 and np.isfinite(values).all()
            _require(has_values and 0 < one.credit <= 1 and 0 < one.rate < 1, "the wild values")
            found.append(one)
        return tuple(found)

    def correlation(self) -> Correlation:
        powers = self.numbers("term_powers", None).astype(int)
        scales = self.numbers("term_scales", len(powers))
        weights = self.numbers("term_weights", len(powers))
        is_valid = np.isin(powers, (EXPONENTIAL, GAUSSIAN)) & (scales > 0) & (weights >= 0)
        _require(is_valid.all() and weights.sum() < 1, "the variogram")
        return Correlation(CorrelationTerms(powers, scales), weights, self.numbers("stretch", 2))

    def effects(self, name: str) -> Effects:
        parts = tuple(Part(*part) for part in self.words[name])
        _require(all(part.shape in get_args(Shape) for part in parts), name)
        reach = float(self.words["reaches"][name])
        _require(0 <= reach < np.inf, name)
        levels = self._columns("levels", length=None, may_have_gaps=False)
        shares = {
            covariate: self.numbers(f"shares_{number}", len(its_levels))
            for number, (covariate, its_levels) in enumerate(levels.items())
        }
        basis = Basis(levels, self.numbers(f"{name}_box", 3, 2), parts, reach, shares)
        function_count = sum(columns.stop - columns.start for columns in basis.columns())
        return Effects(basis, self.numbers(name, function_count + 1, None, least=1))

    def _bound(self, name: str, otherwise: float) -> float:
        return otherwise if self.words[name] is None else float(self.words[name])

    def _columns(self, prefix: str, *, length: int | None, may_have_gaps: bool) -> dict[str, np.ndarray]:
        """Give a column for each covariate, from the arrays `prefix`_0, `prefix`_1 and so on."""
        columns = {}
        for number, name in enumerate(self.words["covariates"]):
            key = f"{prefix}_{number}"
            column = self._arrays[key]
            if not holds_classes(column):
                column = column if column.dtype == DAYS else np.asarray(column, dtype=float)
                is_allowed_gap = gaps_in(column) & may_have_gaps
                _require((np.isfinite(column) | is_allowed_gap).all(), key)
            _require(column.size > 0 and column.shape == (length or column.size,), key)
            columns[name] = column
        return columns


def _require(is_sound: bool | np.bool_, name: str) -> None:
    if not is_sound:
        raise ValueError(f"{name} is damaged")
