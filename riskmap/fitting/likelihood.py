"""The errors' covariance by Gaussian likelihood.

A step of Fisher scoring is a least-squares fit of the whitened terms to the products of the whitened
data: Shapiro and Botha's fit, with the weights that short lags deserve. The trend is not removed first,
which would bias the result, but stands in the covariance as a plane and two very smooth terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.vecchia_likelihood import TREND_TERMS, Whitened, group_samples
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, Terms
from riskmap.kriging.neighbours import typical_spacing
from riskmap.model.process import Residuals
from riskmap.parallel.threads import parallel_list

MOST_STEPS = 20
# A step that gains less log likelihood than this is the last.
SETTLED = 0.2
# A weak prior, the product of the variances to this power, keeps every term alive. The fit then averages
# over look-alike terms instead of picking one.
BARRIER = 0.1
STRETCH_PRIOR = 0.3
# Practical ranges in units of the survey's extent. What is both smooth and long is trend, not error.
LONGEST_EXPONENTIAL, LONGEST_GAUSSIAN = 0.85, 0.5


@dataclass(frozen=True)
class Mixture:
    terms: Terms
    variances: Floats
    """The nugget's, then each term's."""
    trend_variances: Floats
    stretch: Floats
    log_likelihood: float

    def times(self, factor: float) -> "Mixture":
        return replace(self, variances=factor * self.variances, trend_variances=factor * self.trend_variances)

    @property
    def sill(self) -> float:
        return float(self.variances.sum())

    @property
    def correlation(self) -> Correlation:
        return Correlation.from_variances(self.terms, self.variances, self.stretch)


class Likelihood:
    def __init__(self, coordinates: Floats) -> None:
        # The length of an evenly sampled rectangle with the same spread; one far point hardly moves it.
        self.extent = float(np.sqrt(12 * np.linalg.eigvalsh(np.cov(coordinates.T))[1]))
        self._terms = _error_terms(typical_spacing(coordinates), self.extent)
        self._groups = group_samples(coordinates, self._terms, self.extent)

    def maximise(
        self,
        field: Residuals,
        start: Mixture | None = None,
        spread: Floats | None = None,
        anisotropic: bool = False,
        sill: float | None = None,
    ) -> Mixture:
        """The most probable mixture for errors in proportion to `spread`, with this `sill` if given."""
        (data, unit), errors = _standardised(field), len(self._terms) + 1
        count, spreads = errors + TREND_TERMS, np.ones(len(data.noise)) if spread is None else spread
        stretch = start.stretch if start else np.zeros(2)
        theta = (
            np.append(start.variances, start.trend_variances) / unit if start else np.full(count, 1 / errors)
        )
        theta = np.append(theta, stretch) if anisotropic else theta
        prior = _Prior.of(len(theta), count, errors, None if sill is None else sill / unit)

        def whiten(theta: Floats, last: Sequence[Whitened | None]) -> list[Whitened]:
            arguments = data, spreads, theta[:count], theta[count:] if anisotropic else stretch
            pairs = zip(self._groups, last, strict=True)
            return parallel_list(lambda pair: pair[0].whiten(*arguments, pair[1]), pairs)

        def step_from(theta: Floats, states: list[Whitened]) -> Floats:
            pairs = zip(self._groups, states, strict=True)
            scores = parallel_list(lambda pair: pair[0].score(pair[1], theta[:count], anisotropic), pairs)
            gradient, information = (np.sum(parts, axis=0) for parts in zip(*scores, strict=True))
            return prior.step(theta, gradient, information)

        states = whiten(theta, [None] * len(self._groups))
        for _ in range(MOST_STEPS):
            step = step_from(theta, states)
            for length in 0.5 ** np.arange(6):
                trial = theta + length * step
                trial_states = whiten(trial, states)
                gain = _total(trial_states) + prior.at(trial) - _total(states) - prior.at(theta)
                if gain > 0:
                    theta, states = trial, trial_states
                    break
            if gain < SETTLED:
                break
        variances, stretch = unit * theta[:count], theta[count:] if anisotropic else stretch
        return Mixture(self._terms, variances[:errors], variances[errors:], stretch, _total(states))

    def whitened(self, field: Residuals, mixture: Mixture, spread: Floats) -> Floats:
        """L^-1 columns once they are centred, where L L' is the covariance under the mixture."""
        unit = mixture.sill + float(mixture.trend_variances.sum() + field.noise.mean())
        data = Residuals((field.columns - field.columns.mean(axis=0)) / unit**0.5, field.noise / unit)
        variances = np.append(mixture.variances, mixture.trend_variances) / unit
        return np.vstack(
            parallel_list(
                lambda groups: groups.of_members(
                    groups.whiten(data, spread, variances, mixture.stretch, None)
                ),
                self._groups,
            )
        )


def _standardised(field: Residuals) -> tuple[Residuals, float]:
    """Centred, and in units in which the first column has a variance of one; and the variance that it had."""
    unit = float(field.columns[:, 0].var()) or float(field.noise.mean())
    columns = field.informative_columns
    return Residuals((columns - columns.mean(axis=0)) / unit**0.5, field.noise / unit), unit


def _total(states: list[Whitened]) -> float:
    return sum(state.log_likelihood for state in states)


def _error_terms(spacing: float, extent: float) -> Terms:
    """Ranges from twice the samples' spacing upwards, each about twice the last."""
    shortest, longest = min(2 * spacing, extent / 8), LONGEST_EXPONENTIAL * extent
    count = int(np.clip(np.log(longest / shortest) / np.log(2.5) + 1.9, 3, 7))
    terms = Terms.spanning(shortest, longest, count)
    return terms[(terms.powers == EXPONENTIAL) | (terms.ranges < LONGEST_GAUSSIAN * extent)]


class _Prior(NamedTuple):
    """A barrier on the first `positive` parameters, and a Gaussian on the stretch and the sill."""

    positive: int
    precision: Floats
    centre: Floats

    @classmethod
    def of(cls, size: int, count: int, errors: int, sill: float | None) -> "_Prior":
        precision, centre = np.diag((np.arange(size) >= count) / STRETCH_PRIOR**2), np.zeros(size)
        if sill is not None:
            precision[:errors, :errors], centre[0] = (0.003 * sill) ** -2, sill
        return cls(count, precision, centre)

    def at(self, theta: Floats) -> float:
        away = theta - self.centre
        return float(BARRIER * np.log(theta[: self.positive]).sum() - 0.5 * away @ self.precision @ away)

    def step(self, theta: Floats, gradient: Floats, information: Floats) -> Floats:
        """Maximise the prior plus the likelihood's quadratic model, by damped Newton steps."""
        point, inverse, count = theta.copy(), np.zeros(len(theta)), self.positive
        for _ in range(50):
            inverse[:count] = 1 / point[:count]
            slope = gradient - information @ (point - theta) - self.precision @ (point - self.centre)
            slope += BARRIER * inverse
            move = np.linalg.solve(information + self.precision + np.diag(BARRIER * inverse**2), slope)
            point += move / max(1, (-move * inverse).max() / 0.8)
            if move @ slope < 1e-10:
                break
        return point - theta
