"""A recipe is all that a fit depends on. It tells whether saved results still belong to a config."""

from typing import Any

from riskmap.config.schema import Config
from riskmap.formats.files import checksum
from riskmap.outputs.model_file import Origin
from riskmap.pipeline.saved_covariates import covariate_recipe

# The sections of the config that a fit depends on, beside the covariates.
FITTED_SECTIONS = ("data", "model", "bandwidth")
# A recipe identifies results, so keys that the first release lacked count only when they are set.
_LATER_KEYS = {
    f"data.{key}"
    for key in (
        *("where_not", "date_order", "period", "stations", "codes"),
        *("flags", "limit_column", "unit", "unit_column", "range"),
        *("drop_bad_coordinates", "combine", "relative_to", "pair_by"),
    )
}


def recipe(config: Config, data_checksum: str) -> dict[str, Any]:
    """Give everything that a fit depends on, by config key. Files count by content, not by name."""
    sections = config.model_dump(mode="json", include=set(FITTED_SECTIONS))
    settings = {
        f"{name}.{key}": value for name, keys in sections.items() for key, value in (keys or {}).items()
    }
    if config.data and (stations := config.data.stations):
        settings["data.stations"]["path"] = checksum(stations.path) if stations.path.is_file() else None
    kept = {key: value for key, value in settings.items() if value or key not in _LATER_KEYS}
    # Pairing by no column at all is a choice too.
    if config.data and config.data.pair_by is not None:
        kept["data.pair_by"] = config.data.pair_by
    return kept | covariate_recipe(config.covariates) | {"data.path": data_checksum}


def differences_from(config: Config, origin: Origin) -> list[str]:
    """Return a phrase for each way in which the config differs from the `origin` of a saved model.

    Only settings that it spells out count, since a saved model needs none.
    """
    differences = []
    if data := config.data:
        if data.path.is_file() and checksum(data.path) != origin.recipe.get("data.path"):
            differences.append(f"{data.path.name} is not the data that the model was fitted to")
        if origin.variable not in data.variables:
            differences.append(f"the model is of {origin.variable}, not {' or '.join(data.variables)}")
        if not data.combine and origin.recipe.get("data.combine"):
            differences.append("the model is of several substances combined, but data.combine is not set")
    wanted = recipe(config, "")
    stations = data.stations if data else None
    if stations and stations.path.is_file() and wanted["data.stations"] != origin.recipe.get("data.stations"):
        differences.append(f"{stations.path.name} does not give the stations as the model had them")
    for name in FITTED_SECTIONS:
        section = getattr(config, name)
        given = section.model_fields_set if section else set()
        for key in sorted(given - {"path", "value", "stations"}):
            now = wanted.get(f"{name}.{key}")
            then = origin.recipe.get(f"{name}.{key}")
            if now != then:
                differences.append(f"{name}.{key} is {now}, but was {'not set' if then is None else then}")
    return differences
