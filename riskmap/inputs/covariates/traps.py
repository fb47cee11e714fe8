"""Covariates that can be read without a fault, and still mislead. Only the measurements reveal them."""

import numpy as np

from riskmap.arrays import holds_classes, holds_days
from riskmap.inputs.covariates.class_codes import check_class_codes
from riskmap.inputs.covariates.contrasts import Contrasts
from riskmap.inputs.covariates.interpolated import check_interpolated
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.measured.survey import Survey

# Fewer samples show no pattern.
LEAST_SAMPLES = 20


def check_traps(sources: Sources, survey: Survey) -> None:
    """Warn of rasters that were interpolated from these samples, and of class codes used as amounts."""
    # Most covariates are known at the same samples, so they share the search for neighbours.
    contrasts_by_gaps: dict[bytes, Contrasts] = {}
    for name, column in survey.covariates.items():
        covariate = sources.covariates[name]
        if holds_classes(column) or holds_days(column) or covariate.kind == "distance":
            continue
        is_known = np.isfinite(column)
        if is_known.sum() < LEAST_SAMPLES:
            continue
        gaps = is_known.tobytes()
        if gaps not in contrasts_by_gaps:
            contrasts_by_gaps[gaps] = Contrasts(survey.planar[is_known], survey.values[is_known])
        contrasts = contrasts_by_gaps[gaps]
        numbers = column[is_known]
        pixels = None
        if covariate.kind == "raster":
            from riskmap.inputs.covariates.rasters import RasterSource, SampledPixels

            raster = sources.opened(name)
            assert isinstance(raster, RasterSource)
            pixels = SampledPixels(raster, survey.coordinates[is_known], survey.frame.data_crs)
            if check_interpolated(name, numbers, contrasts, pixels):
                continue
        if covariate.classes is None:
            check_class_codes(name, numbers, contrasts, pixels)
