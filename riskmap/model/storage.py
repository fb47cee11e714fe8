"""A fitted model as plain arrays, and back. Their names and meanings are part of the model file's format."""

import json
from collections.abc import Mapping

import numpy as np

from riskmap.kriging.correlation import EXPONENTIAL, GAUSSIAN, Correlation, Terms
from riskmap.model.fitted import Fit
from riskmap.model.surface import Mesh, Surface
from riskmap.model.transform import Transform

CURVES = ("lag", "residual_pilot", "corrected_pilot", "residual", "corrected")


def to_arrays(fit: Fit) -> dict[str, np.ndarray]:
    transform = fit.transform
    words = {
        "preset": fit.preset,
        "transform": transform.name,
        "offset": transform.offset,
        "floor": transform.floor if np.isfinite(transform.floor) else None,
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
    arrays = {
        "description": np.array(json.dumps(words)),
        "coordinates": fit.coordinates,
        "values": fit.values,
        "scores": fit.scores,
        "knots": transform.knots,
        "term_powers": fit.correlation.terms.powers,
        "term_scales": fit.correlation.terms.scales,
        "term_weights": fit.correlation.weights,
        "stretch": fit.correlation.stretch,
        "trend_error": fit.trend_error,
        "pool": fit.pool,
        "optimism": np.array(fit.optimism),
        "pool_error": np.array(fit.pool_error),
        "curves": np.array([fit.curves[name] for name in CURVES]),
    }
    for name, surface in (("trend", fit.trend), ("log_variance", fit.log_variance)):
        mesh = surface.mesh
        arrays |= {name: surface.values, f"{name}_axes": mesh.axes, f"{name}_offset": mesh.offset}
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Fit:
    """Raises KeyError or ValueError where the arrays are not a whole model."""

    def numbers(name: str, *shape: int | None, least: int = 0) -> np.ndarray:
        array = np.asarray(arrays[name], dtype=float)
        fits = array.ndim == len(shape) and all(
            size == wanted if wanted is not None else size >= least
            for size, wanted in zip(array.shape, shape, strict=True)
        )
        if not fits or not np.isfinite(array).all():
            raise ValueError(f"{name} is damaged")
        return array

    def surface(name: str) -> Surface:
        values = numbers(name, None, None, least=4)
        axes, offset = numbers(f"{name}_axes", 2, 2), numbers(f"{name}_offset", 2)
        return Surface(Mesh(axes, offset, (values.shape[0], values.shape[1])), values)

    words = json.loads(str(arrays["description"]))
    knots = numbers("knots", None, 2, least=2 if words["transform"] == "normal_score" else 0)
    floor = -np.inf if words["floor"] is None else float(words["floor"])
    values, powers = numbers("values", None, least=3), numbers("term_powers", None).astype(int)
    scales, weights = numbers("term_scales", len(powers)), numbers("term_weights", len(powers))
    valid = np.isin(powers, (EXPONENTIAL, GAUSSIAN)) & (scales > 0) & (weights >= 0)
    if not valid.all() or weights.sum() >= 1:
        raise ValueError("the variogram is damaged")
    if words["transform"] not in ("none", "log", "sqrt", "normal_score"):
        raise ValueError("the transform is unknown")
    return Fit(
        numbers("coordinates", len(values), 2),
        values,
        Transform(words["transform"], float(words["offset"]), floor, knots),
        numbers("scores", len(values)),
        surface("trend"),
        surface("log_variance"),
        Correlation(Terms(powers, scales), weights, numbers("stretch", 2)),
        numbers("trend_error", 2),
        numbers("pool", None, least=2),
        float(numbers("optimism")),
        float(numbers("pool_error")),
        words["preset"],
        words["notes"],
        dict(zip(CURVES, numbers("curves", len(CURVES), None), strict=True)),
        tuple(words["warnings"]),
    )
