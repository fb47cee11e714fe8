"""Places that the user lists in a file: reading them, and the probabilities at a run's targets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.layers import CONDITIONAL
from riskmap.formats.sources import TargetSource
from riskmap.inputs.wanted.targets import Targets, read_targets
from riskmap.outputs.target_file import write_targets
from riskmap.pipeline.forecaster import Forecaster
from riskmap.pipeline.job import Job
from riskmap.pipeline.joint_results import JointResults
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.withholding.places import away_from_samples
from riskmap.report.cautions.covariates import check_classes
from riskmap.report.cautions.reliability import check_extrapolation
from riskmap.risk.extrapolated_share import ExtrapolationTally


@dataclass(frozen=True)
class TargetResults:
    """The targets, with the conditional probabilities at them."""

    targets: Targets
    risk: Floats
    """It has a row for each usable target, and a column for each threshold."""


def read_places(job: Job, source: TargetSource, where: str) -> Targets:
    """Return the places in a file, with their covariates.

    `where` names them in a warning, such as "among the targets".
    """
    survey = job.survey
    sampled = job.sampled_covariates
    places = read_targets(source, survey.frame, survey.planar, job.config.data, job.sources, sampled)
    check_classes(places.covariates, sampled, where)
    return places


def read_run_targets(job: Job) -> Targets | None:
    """Return the targets that the config names, if any, as targets.csv may list them."""
    if job.config.targets is None:
        return None
    targets = read_places(job, job.config.targets, "among the targets")
    return targets if job.config.output.show_samples else away_from_samples(job, targets)


def assess_targets(
    job: Job, targets: Targets, forecaster: Forecaster, joint: JointResults, path: Path, journal: Journal
) -> TargetResults:
    """Write the probabilities at the targets to `path`, warn if many are extrapolated, and return them.

    Under the joint scheme they are taken from `joint`, whose last places must be the targets.
    """
    sites = targets.planar
    thresholds = forecaster.question.thresholds
    with journal.timing("targets"):
        if job.config.bootstrap.scheme == "joint":
            risk = joint.probabilities[CONDITIONAL][-len(sites) :]
        else:
            risk = forecaster.conditional_risk(sites, targets.covariates)
        column_names = map(job.config.probability_column, thresholds)
        write_targets(path, targets, dict(zip(column_names, risk.T, strict=True)))
    causes = forecaster.extrapolation.causes(sites, targets.covariates)
    tally = ExtrapolationTally()
    tally.add(np.ones(len(sites)), causes, risk)
    check_extrapolation(tally, "the set of targets", thresholds)
    return TargetResults(targets, risk)
