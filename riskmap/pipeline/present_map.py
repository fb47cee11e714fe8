"""The map as it is now, on which the pages of a plan and of a clean-up draw."""

from collections.abc import Sequence

import numpy as np

from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.outputs.model_file import SavedModel
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout
from riskmap.pipeline.reporting import provenance, samples, subject
from riskmap.report import content
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally


def present_map(
    job: Job,
    model: SavedModel,
    thresholds: Sequence[float],
    layout: Layout,
    zones: Polygons | None,
    preview: Preview,
    context: Context | None,
    journal: Journal,
) -> content.RunReport:
    """Return a report that has only the samples, the zones' borders and the `preview`'s maps."""
    survey = model.survey
    # These pages give no totals of the map.
    maps = content.Maps(
        preview=preview,
        area=np.nan,
        extrapolation=ExtrapolationTally(),
        expected_area=None,
        likely_area=None,
        mask=layout.mask,
    )
    return content.RunReport(
        subject=subject(job.config, model.origin, thresholds, survey.unit),
        samples=samples(job, model),
        model=content.ModelFacts(model.fit.describe(), variogram_curves={}, distance_unit=survey.frame.unit),
        provenance=provenance(job.config, survey, journal),
        maps=maps,
        context=context,
        borders=zones,
        mapped_for=job.mapped_for,
    )
