"""The rasters that each entry of `output.layers` stands for: names, descriptions and metadata."""

import json
from dataclasses import dataclass

from riskmap.config.schema import label
from riskmap.model.fitted import Fit
from riskmap.outputs.rasters import Layer
from riskmap.outputs.style import RiskClasses
from riskmap.pipeline.job import Job, own_version


@dataclass(frozen=True)
class Raster:
    layer: Layer
    quantity: str
    """The computed array that it shows one column of."""
    column: int = 0

    @property
    def file_names(self) -> list[str]:
        is_styled = self.layer.is_probability or self.layer.classes
        return [self.layer.name + suffix for suffix in ((".tif", ".qml") if is_styled else (".tif",))]


def plan_rasters(job: Job, fit: Fit | None = None) -> list[Raster]:
    """Before there is a fit, only the names and quantities are final."""
    config, variable, tags = job.config, job.origin.name, common_tags(job, fit)
    scale, unit = fit.transform.scale if fit else "", job.survey.unit
    measured = f"{variable} in {unit}" if unit else variable
    sign, infix = ("<", "_below") if config.below else (">=", "")
    rasters = []
    for name in dict.fromkeys(config.output.layers):
        if name in ("trend", "variance"):
            text = f"{name.capitalize()} of {measured}, as {scale}"
            own_unit = {"trend": unit, "variance": f"({unit})^2"}[name] if unit and scale == "value" else None
            rasters.append(Raster(Layer(name, text, tags | {"scale": scale}, unit=own_unit), name))
        elif name == "median":
            text = f"Median of {measured}, given the observations"
            rasters.append(Raster(Layer(name, text, tags, unit=unit), name))
        elif name == "quantiles":
            for column, level in enumerate(map(label, config.output.quantiles)):
                text = f"Quantile {level} of {measured}, given the observations"
                layer = Layer(f"quantile_{level}", text, tags | {"quantile": level}, unit=unit)
                rasters.append(Raster(layer, name, column))
        elif name != "hotspots":  # those are polygons
            for column, limit in enumerate(map(label, job.thresholds())):
                quantity = "conditional" if name == "classes" else name
                text = f"{quantity} probability of {variable} {sign} {limit} {unit or ''}".strip()
                own_tags = tags | {"threshold": limit, "direction": config.direction}
                if name == "classes":
                    classes = RiskClasses(*config.output.class_limits, config.below)
                    layer = Layer(f"classes_{limit}", f"Classes of the {text}", own_tags, classes=classes)
                else:
                    text = text[0].upper() + text[1:]
                    layer = Layer(f"{name}{infix}_{limit}", text, own_tags, is_probability=True)
                rasters.append(Raster(layer, quantity, column))
    return rasters


def common_tags(job: Job, fit: Fit | None) -> dict[str, object]:
    origin = job.origin
    tags: dict[str, object] = {
        "riskmap_version": own_version(),
        "variable": origin.variable,
        "data_file": origin.file,
        "data_sha256": job.survey.checksum,
        **job.config.bootstrap.model_dump(),
    }
    if job.survey.unit:
        tags["unit"] = job.survey.unit
    if origin.group:
        tags["group"] = origin.group
    if job.sources.covariates:
        tags["covariates"] = ", ".join(job.sources.covariates)
    if job.mapped_for:
        tags["mapped_for"] = job.mapped_for
    if fit:
        described = fit.describe()
        tags |= {key: described[key] for key in ("preset", "transform")}
        tags["bandwidths"] = json.dumps(described["bandwidths"])
    return tags
