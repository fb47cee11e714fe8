"""The errors' covariance by Gaussian likelihood.

A step of Fisher scoring is a least-squares fit of the whitened terms to the products of the whitened
data: Shapiro and Botha's fit, with the weights that short lags deserve. The trend is not removed first,
which would bias the result, but stands in the covariance as a plane and two very smooth terms.

The search works on one vector of parameters. It holds the variances of the nugget, of the errors' terms and
of the trend's terms, and then the two numbers of the stretch if anisotropy is fitted too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.vecchia_likelihood import TREND_TERMS, VecchiaBlocks, WhitenedBlocks, vecchia_blocks
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, CorrelationTerms
from riskmap.kriging.neighbours import typical_spacing
from riskmap.model.process import Residuals
from riskmap.parallel.threads import parallel_list

MOST_STEPS = 20
# A step is halved until it gains anything.
STEP_LENGTHS = 0.5 ** np.arange(6)
# A step that gains less log likelihood than this is the last.
SETTLED = 0.2
# A weak prior, the product of the variances to this power, keeps every term alive. The fit then averages
# over look-alike terms instead of picking one.
BARRIER = 0.1
# These are the prior standard deviations of the stretch, and of a fixed sill as a share of itself.
STRETCH_SPREAD = 0.3
SILL_SPREAD = 0.003
# The Newton steps within one step of scoring end at this decrement. None takes more of a variance than this.
MOST_NEWTON_STEPS = 50
LEAST_DECREMENT = 1e-10
MOST_SHARE_REMOVED = 0.8
# Practical ranges end at these shares of the survey's extent. What is smooth and long is trend, not error.
LONGEST_EXPONENTIAL = 0.85
LONGEST_GAUSSIAN = 0.5
# Each range is at most about this many times the last, with so many terms of each shape.
RANGE_RATIO = 2.5
FEWEST_RANGES = 3
MOST_RANGES = 7


@dataclass(frozen=True)
class Mixture:
    """A fitted covariance: a nugget, nested terms for the errors, and terms that stand in for the trend."""

    terms: CorrelationTerms
    variances: Floats
    """(1 + terms,): the nugget's, then each term's."""
    trend_variances: Floats
    """(TREND_TERMS,): the plane's, then each smooth term's."""
    stretch: Floats
    log_likelihood: float

    def times(self, factor: float) -> "Mixture":
        """Give the mixture with every variance multiplied by this factor."""
        return replace(self, variances=factor * self.variances, trend_variances=factor * self.trend_variances)

    @property
    def sill(self) -> float:
        """This is the variance of the errors, without the trend's terms."""
        return float(self.variances.sum())

    @property
    def smooth_trend_share(self) -> float:
        """This is the variance of the trend beyond a plane, over the sill."""
        return self.trend_variances[1:].sum() / self.sill

    @property
    def correlation(self) -> Correlation:
        """This is the correlation of the errors, without the trend's terms."""
        return Correlation.from_variances(self.terms, self.variances, self.stretch)


class Likelihood:
    """The likelihood of a covariance, for any data at these `coordinates` (sites, 2)."""

    def __init__(self, coordinates: Floats) -> None:
        variance_along_survey = np.linalg.eigvalsh(np.cov(coordinates.T))[1]
        self.extent = float(np.sqrt(12 * variance_along_survey))
        """This is the length of an even rectangle with the same spread. One far point hardly moves it."""
        self._terms = _error_terms(typical_spacing(coordinates), self.extent)
        self._batches = vecchia_blocks(coordinates, self._terms, self.extent)

    def maximise(
        self,
        residuals: Residuals,
        *,
        start: Mixture | None = None,
        spread: Floats | None = None,
        anisotropic: bool = False,
        sill: float | None = None,
    ) -> Mixture:
        """Give the most probable mixture, searching from the `start`.

        The errors' standard deviation is in proportion to `spread` (sites,). Unless the fit is `anisotropic`,
        the stretch stays that of the start. A `sill` holds the errors' variance at that value.
        """
        data, unit = _standardised(residuals)
        error_count = 1 + len(self._terms)
        if start:
            start_variances = np.append(start.variances, start.trend_variances) / unit
            start_stretch = start.stretch
        else:
            start_variances = np.full(error_count + TREND_TERMS, 1 / error_count)
            start_stretch = np.zeros(2)
        parameters = np.append(start_variances, start_stretch) if anisotropic else start_variances

        scoring = _FisherScoring(
            batches=self._batches,
            data=data,
            spread=np.ones(len(data.noise)) if spread is None else spread,
            fixed_stretch=None if anisotropic else start_stretch,
            prior=_ParameterPrior.of(len(parameters), error_count, None if sill is None else sill / unit),
        )
        best = scoring.climb(parameters)
        variances = unit * best.variances
        return Mixture(
            self._terms, variances[:error_count], variances[error_count:], best.stretch, best.log_likelihood
        )

    def whitened(self, columns: Floats, noise: Floats, mixture: Mixture, spread: Floats) -> Floats:
        """Centre `columns` (sites, k), and give L^-1 times them, where L L' is the sites' covariance.

        That is the `mixture`, with errors in proportion to `spread`, plus each site's `noise`. The rows of
        the result are in no particular order, and of a large survey they are only a part.
        """
        unit = mixture.sill + float(mixture.trend_variances.sum() + noise.mean())
        data = Residuals((columns - columns.mean(axis=0)) / unit**0.5, noise / unit)
        variances = np.append(mixture.variances, mixture.trend_variances) / unit

        def whiten(blocks: VecchiaBlocks) -> Floats:
            return blocks.rows_of_members(blocks.whiten(data, spread, variances, mixture.stretch))

        return np.vstack(parallel_list(whiten, self._batches))


def _standardised(residuals: Residuals) -> tuple[Residuals, float]:
    """Centre the residuals and scale their first column to a variance of one. Give its old variance too."""
    unit = float(residuals.columns[:, 0].var()) or float(residuals.noise.mean())
    columns = residuals.informative_columns
    return Residuals((columns - columns.mean(axis=0)) / unit**0.5, residuals.noise / unit), unit


def _error_terms(spacing: float, extent: float) -> CorrelationTerms:
    """Give terms with ranges from twice the samples' spacing upwards, each about twice the last."""
    shortest = min(2 * spacing, extent / 8)
    longest = LONGEST_EXPONENTIAL * extent
    steps = np.log(longest / shortest) / np.log(RANGE_RATIO)
    # There is one range more than there are steps, and a tenth of a step counts as a whole one.
    count = int(np.clip(steps + 1.9, FEWEST_RANGES, MOST_RANGES))
    terms = CorrelationTerms.spanning(shortest, longest, count)
    return terms[(terms.powers == EXPONENTIAL) | (terms.ranges < LONGEST_GAUSSIAN * extent)]


class _ParameterPrior(NamedTuple):
    """A logarithmic barrier that keeps the variances positive, and a Gaussian on the stretch and the sill."""

    variance_count: int
    precision: Floats
    """(parameters, parameters): that of the Gaussian."""
    centre: Floats

    @classmethod
    def of(cls, parameter_count: int, error_count: int, sill: float | None) -> "_ParameterPrior":
        variance_count = error_count + TREND_TERMS
        is_stretch = np.arange(parameter_count) >= variance_count
        precision = np.diag(is_stretch / STRETCH_SPREAD**2)
        centre = np.zeros(parameter_count)
        if sill is not None:
            # A constant block penalises the square of (the sum of the errors' variances - sill).
            precision[:error_count, :error_count] = (SILL_SPREAD * sill) ** -2
            centre[0] = sill
        return cls(variance_count, precision, centre)

    def log_density(self, parameters: Floats) -> float:
        barrier = BARRIER * np.log(parameters[: self.variance_count]).sum()
        away = parameters - self.centre
        return float(barrier - 0.5 * away @ self.precision @ away)

    def best_step(self, parameters: Floats, gradient: Floats, information: Floats) -> Floats:
        """Give the step to the peak of this prior plus the likelihood's quadratic model at `parameters`.

        The barrier is not quadratic, so the peak is found by damped Newton steps.
        """
        point = parameters.copy()
        # These stay zero for the stretch, which has no barrier.
        reciprocals = np.zeros(len(parameters))
        for _ in range(MOST_NEWTON_STEPS):
            reciprocals[: self.variance_count] = 1 / point[: self.variance_count]
            slope = gradient - information @ (point - parameters)
            slope -= self.precision @ (point - self.centre)
            slope += BARRIER * reciprocals
            curvature = information + self.precision + np.diag(BARRIER * reciprocals**2)
            move = np.linalg.solve(curvature, slope)
            share_removed = (-move * reciprocals).max()
            point += move / max(1, share_removed / MOST_SHARE_REMOVED)
            if move @ slope < LEAST_DECREMENT:
                break
        return point - parameters


class _Iterate(NamedTuple):
    """One point of the search, with the data whitened under it."""

    parameters: Floats
    variances: Floats
    stretch: Floats
    whitened: list[WhitenedBlocks]
    log_likelihood: float
    log_prior: float


@dataclass(frozen=True)
class _FisherScoring:
    """The search for the most probable parameters, for standardised `data`."""

    batches: list[VecchiaBlocks]
    data: Residuals
    spread: Floats
    fixed_stretch: Floats | None
    """This is None if the stretch is among the parameters."""
    prior: _ParameterPrior

    def climb(self, parameters: Floats) -> _Iterate:
        current = self._evaluate(parameters, last=[None] * len(self.batches))
        for _ in range(MOST_STEPS):
            step = self._step_from(current)
            for length in STEP_LENGTHS:
                trial = self._evaluate(current.parameters + length * step, last=current.whitened)
                gain = trial.log_likelihood + trial.log_prior - current.log_likelihood - current.log_prior
                if gain > 0:
                    current = trial
                    break
            if gain < SETTLED:
                break
        return current

    def _evaluate(self, parameters: Floats, last: Sequence[WhitenedBlocks | None]) -> _Iterate:
        count = self.prior.variance_count
        variances = parameters[:count]
        stretch = parameters[count:] if self.fixed_stretch is None else self.fixed_stretch

        def whiten(batch: int) -> WhitenedBlocks:
            return self.batches[batch].whiten(self.data, self.spread, variances, stretch, last=last[batch])

        whitened = parallel_list(whiten, range(len(self.batches)))
        log_likelihood = sum(one.log_likelihood for one in whitened)
        log_prior = self.prior.log_density(parameters)
        return _Iterate(parameters, variances, stretch, whitened, log_likelihood, log_prior)

    def _step_from(self, current: _Iterate) -> Floats:
        anisotropic = self.fixed_stretch is None

        def score(batch: int) -> tuple[Floats, Floats]:
            return self.batches[batch].score(
                current.whitened[batch], current.variances, anisotropic=anisotropic
            )

        gradients, informations = zip(*parallel_list(score, range(len(self.batches))), strict=True)
        return self.prior.best_step(
            current.parameters, np.sum(gradients, axis=0), np.sum(informations, axis=0)
        )
