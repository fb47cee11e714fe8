"""The files that each entry of `output.layers` stands for: names, descriptions and metadata."""

import json
from dataclasses import dataclass

from riskmap.config.layers import LAYERS, Form, LayerKind, quantity_of, with_form
from riskmap.config.schema import label
from riskmap.model.fitted import Fit
from riskmap.outputs.rasters import Layer
from riskmap.outputs.style import Categories, ReasonClasses, RiskClasses
from riskmap.pipeline.job import Job
from riskmap.version import own_version


@dataclass(frozen=True)
class PlannedRaster:
    """One GeoTIFF to write, and where its values come from."""

    layer: Layer
    quantity: str
    """This names the computed array of which the raster shows one `column`."""
    column: int = 0

    @property
    def file_names(self) -> list[str]:
        """Return the name of the GeoTIFF, and that of its QGIS style if it has one."""
        is_styled = self.layer.is_probability or self.layer.classes
        suffixes = (".tif", ".qml") if is_styled else (".tif",)
        return [self.layer.name + suffix for suffix in suffixes]


def plan_rasters(job: Job, fit: Fit | None = None) -> list[PlannedRaster]:
    """Return the rasters of the job's layers. Without the `fit`, only names and quantities are final."""
    tags = common_tags(job, fit)
    scale = fit.transform.scale if fit else ""
    rasters = []
    for name in _distinct_layers(job):
        kind = LAYERS[name]
        if kind.form is Form.POLYGONS:
            continue
        for column, own_tags in enumerate(_tags_of_each_file(kind, job)):
            layer = _describe(kind, job, scale, tags, own_tags)
            rasters.append(PlannedRaster(layer, quantity_of(name), column))
    return rasters


def polygon_files(job: Job) -> list[str]:
    """Return the names of the GeoPackages for those of the job's layers that are polygons."""
    return [f"{LAYERS[name].file_stem}.gpkg" for name in with_form(Form.POLYGONS, _distinct_layers(job))]


def _distinct_layers(job: Job) -> list[str]:
    return list(dict.fromkeys(job.config.output.layers))


def _tags_of_each_file(kind: LayerKind, job: Job) -> list[dict[str, str]]:
    """Return, for each of a layer's rasters, the tags that tell it from the others."""
    if kind.one_for_each == "threshold":
        direction = job.config.direction
        return [{"threshold": label(threshold), "direction": direction} for threshold in job.thresholds()]
    if kind.one_for_each == "quantile":
        return [{"quantile": label(level)} for level in job.config.output.quantiles]
    return [{}]


def _describe(
    kind: LayerKind, job: Job, scale: str, tags: dict[str, object], own_tags: dict[str, str]
) -> Layer:
    """Return one raster's name and metadata. `scale` names the model's transform of the values."""
    variable = job.origin.name
    unit = job.survey.unit
    sign = "<" if job.config.below else ">="
    # These fill in the templates in the table of layers.
    words = own_tags | {
        "measured": f"{variable} in {unit}" if unit else variable,
        "event": f"{variable} {sign} {own_tags.get('threshold')} {unit or ''}".rstrip(),
        "below": "_below" if job.config.below else "",
        "scale": scale,
    }
    scale_tags = {"scale": scale} if kind.form in (Form.SCORE, Form.SQUARED_SCORE) else {}
    return Layer(
        kind.file_stem.format_map(words),
        kind.description.format_map(words),
        {**tags, **own_tags, **scale_tags},
        is_probability=kind.form is Form.PROBABILITY,
        classes=_categories(kind.form, job),
        unit=_unit_of_cells(kind.form, unit, scale),
    )


def _categories(form: Form, job: Job) -> Categories | None:
    if form is Form.RISK_CLASSES:
        low, high = job.config.output.class_limits
        return RiskClasses(low, high, below=job.config.below)
    return ReasonClasses() if form is Form.REASONS else None


def _unit_of_cells(form: Form, unit: str | None, scale: str) -> str | None:
    if form is Form.VALUE:
        return unit
    # A score has the data's unit only where the model transforms nothing.
    if unit and scale == "value":
        return {Form.SCORE: unit, Form.SQUARED_SCORE: f"({unit})^2"}.get(form)
    return None


def common_tags(job: Job, fit: Fit | None) -> dict[str, object]:
    """Return the metadata that all of a job's rasters have: where they come from, and how they were made."""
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
