"""A fitted model as plain arrays, and back. Their names and meanings are part of the model file's format."""

import json
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from riskmap.arrays import DAYS, gaps_in, holds_classes
from riskmap.codes import Code
from riskmap.kriging.correlation import EXPONENTIAL, GAUSSIAN, Correlation, Terms
from riskmap.messages import Message
from riskmap.model.basis import Basis, Part, Shape, level_shares
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit
from riskmap.model.process import Process, TrendError
from riskmap.model.readings import Readings
from riskmap.model.strays import Strays
from riskmap.model.surface import Mesh, Surface
from riskmap.model.transform import Transform

CURVES = ("lag", "residual_pilot", "corrected_pilot", "residual", "corrected")


def to_arrays(fit: Fit) -> dict[str, np.ndarray]:
    readings, transform, process, calibration = fit.readings, fit.transform, fit.process, fit.calibration
    effects = {"effects": process.effects, "variance_effects": calibration.log_variance}
    words = {
        "preset": fit.preset,
        "transform": transform.name,
        "offset": transform.offset,
        "floor": transform.floor if np.isfinite(transform.floor) else None,
        "ceiling": transform.ceiling if np.isfinite(transform.ceiling) else None,
        "straight_from": transform.straight_from if np.isfinite(transform.straight_from) else None,
        "is_revisited": fit.is_revisited,
        "is_resampled": calibration.is_resampled,
        "strays": [one._asdict() | {"values": one.values.tolist()} for one in calibration.strays],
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


def from_format_1(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """There, each site had one plain value, and there were no covariates."""
    values, none = arrays["values"], Effects.none()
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
    """There, effects ended with the samples' range, joint replicates resampled the pool, a wild value
    counted only near itself, a logarithm had no end, messages had no codes, and covariates had no gaps."""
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
    """Raises KeyError or ValueError where the arrays are not a whole model."""
    stored = _Stored(arrays)
    words, numbers, readings = stored.words, stored.numbers, stored.readings()
    process = Process(
        stored.surface("trend"),
        stored.surface("log_variance"),
        stored.correlation(),
        TrendError(*numbers("trend_error", 2).tolist()),
        stored.effects("effects"),
        float(numbers("scatter")),
    )
    calibration = Calibration(
        numbers("pool", None, least=2),
        float(numbers("optimism")),
        float(numbers("pool_error")),
        stored.effects("variance_effects"),
        stored.strays(),
        bool(words["is_resampled"]),
    )
    curves = dict(zip(CURVES, numbers("curves", len(CURVES), None), strict=True))
    return Fit(
        readings,
        numbers("wild", len(readings)) > 0,
        stored.transform(),
        Normal(numbers("scores", len(readings)), numbers("noise", len(readings))),
        process,
        calibration,
        words["preset"],
        Diagnostics(words["notes"], curves, tuple(map(Message.from_json, words["messages"]))),
        bool(words["is_revisited"]),
    )


class _Stored:
    """The parts of a model, each checked as it is read."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays
        self.words: dict[str, Any] = json.loads(str(arrays["description"]))

    def numbers(self, name: str, *shape: int | None, least: int = 0) -> np.ndarray:
        array = np.asarray(self._arrays[name], dtype=float)
        fits = array.ndim == len(shape) and all(
            size == wanted if wanted is not None else size >= least
            for size, wanted in zip(array.shape, shape, strict=True)
        )
        _require(fits and not (np.isnan(array) if name == "bounds" else ~np.isfinite(array)).any(), name)
        return array

    def readings(self) -> Readings:
        places = self.numbers("coordinates", None, 2, least=3)
        site = self.numbers("site", None).astype(int)
        _require(np.array_equal(np.unique(site), np.arange(len(places))) and np.diff(site).min() >= 0, "site")
        low, high = self.numbers("bounds", 2, len(site))
        rows = self.numbers("rows", len(site)).astype(int)
        return Readings(places, site, low, high, self._columns("covariate", len(site)), rows)

    def surface(self, name: str) -> Surface:
        values = self.numbers(name, None, None, least=4)
        axes, offset = self.numbers(f"{name}_axes", 2, 2), self.numbers(f"{name}_offset", 2)
        return Surface(Mesh(axes, offset, (values.shape[0], values.shape[1])), values)

    def transform(self) -> Transform:
        words = self.words
        _require(words["transform"] in ("none", "log", "sqrt", "normal_score"), "the transform")
        knots = self.numbers("knots", None, 2, least=2 if words["transform"] == "normal_score" else 0)
        floor = -np.inf if words["floor"] is None else float(words["floor"])
        ceiling = np.inf if words["ceiling"] is None else float(words["ceiling"])
        straight_from = np.inf if words["straight_from"] is None else float(words["straight_from"])
        return Transform(words["transform"], float(words["offset"]), floor, knots, ceiling, straight_from)

    def strays(self) -> tuple[Strays, ...]:
        found = []
        for entry in self.words["strays"]:
            values = np.array(entry["values"], dtype=float)
            one = Strays(values, bool(entry["is_high"]), float(entry["credit"]), float(entry["rate"]))
            has_values = values.ndim == 1 and len(values) > 0 and np.isfinite(values).all()
            _require(has_values and 0 < one.credit <= 1 and 0 < one.rate < 1, "the wild values")
            found.append(one)
        return tuple(found)

    def correlation(self) -> Correlation:
        powers = self.numbers("term_powers", None).astype(int)
        scales, weights = self.numbers("term_scales", len(powers)), self.numbers("term_weights", len(powers))
        valid = np.isin(powers, (EXPONENTIAL, GAUSSIAN)) & (scales > 0) & (weights >= 0)
        _require(valid.all() and weights.sum() < 1, "the variogram")
        return Correlation(Terms(powers, scales), weights, self.numbers("stretch", 2))

    def effects(self, name: str) -> Effects:
        parts = tuple(Part(*part) for part in self.words[name])
        _require(all(part.shape in get_args(Shape) for part in parts), name)
        reach = float(self.words["reaches"][name])
        _require(0 <= reach < np.inf, name)
        levels = self._columns("levels", None)
        shares = {
            covariate: self.numbers(f"shares_{number}", len(own))
            for number, (covariate, own) in enumerate(levels.items())
        }
        basis = Basis(levels, self.numbers(f"{name}_box", 3, 2), parts, reach, shares)
        functions = sum(columns.stop - columns.start for columns in basis.columns())
        return Effects(basis, self.numbers(name, functions + 1, None, least=1))

    def _columns(self, kind: str, length: int | None) -> dict[str, np.ndarray]:
        columns = {}
        for number, name in enumerate(self.words["covariates"]):
            column = self._arrays[key := f"{kind}_{number}"]
            if not holds_classes(column):
                column = column if column.dtype == DAYS else np.asarray(column, dtype=float)
                may_be_gap = gaps_in(column) & (kind == "covariate")
                _require((np.isfinite(column) | may_be_gap).all(), key)
            _require(column.size > 0 and column.shape == (length or column.size,), key)
            columns[name] = column
        return columns


def _require(is_sound: bool | np.bool_, name: str) -> None:
    if not is_sound:
        raise ValueError(f"{name} is damaged")
