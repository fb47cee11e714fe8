"""What a saved model keeps of its covariates, and what it asks of the config that uses it."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from riskmap.arrays import gaps_in, holds_classes
from riskmap.codes import Code
from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.formats.files import dataset_files
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.values import Values
from riskmap.messages import say
from riskmap.outputs.model_file import SavedModel

# A large file is recognised by this many pieces of this size.
PROBES = 64
PROBE_BYTES = 2**18


def covariate_recipe(covariates: Mapping[str, Covariate]) -> dict[str, Any]:
    """Give what a fit depends on of each covariate, by config key."""
    return {f"covariates.{name}": _recorded(covariate) for name, covariate in covariates.items()}


def reopen_covariates(given: Mapping[str, Covariate], model: SavedModel) -> Sources:
    """Open the config's sources for the covariates of a saved model, and warn of any that have changed."""
    readings = model.fit.readings
    kinds = {
        name: "classes" if holds_classes(column) else "numbers"
        for name, column in readings.covariates.items()
    }
    if lacking := [f"{name} ({kind})" for name, kind in kinds.items() if name not in given]:
        raise InputError(
            f"The model was fitted with covariates that the config does not name: {', '.join(lacking)}. Add "
            "them under `covariates`, as they were for the fit."
        )
    for name, kind in kinds.items():
        if given[name].holds_classes != (kind == "classes"):
            raise InputError(
                f"The model was fitted to {name} as {kind}. Set covariates.{name}.classes to "
                f"{str(kind == 'classes').lower()}, or leave out --model to fit again."
            )
    if unused := [name for name in given if name not in kinds]:
        say(
            Code.MODEL_DIFFERS,
            f"The saved model was fitted without the covariates {', '.join(unused)}, so they are not used. "
            "Leave out --model to fit again.",
        )
    sources = Sources({name: given[name] for name in kinds})
    samples = model.survey.coordinates[readings.rows]
    crs = model.survey.frame.data_crs
    sources.open(samples, crs)
    for name, values in sources.at(samples, crs).items():
        changed = 0 if given[name].column else _count_changed(values, readings.covariates[name])
        if changed or _recorded(given[name]) != model.origin.recipe.get(f"covariates.{name}"):
            how = f"its value differs at {changed:,} of {len(samples):,} samples"
            say(
                Code.MODEL_DIFFERS,
                f"covariates.{name} has changed since the model was fitted: "
                f"{how if changed else 'its file or settings differ'}. The saved effect is applied to the "
                "new values. Leave out --model to fit again.",
            )
    return sources


def _recorded(covariate: Covariate) -> dict[str, Any]:
    """A file counts by its content. `at` and `missing` have no part in a fit."""
    settings = covariate.model_dump(mode="json", exclude={"at", "missing", "classes"}, exclude_defaults=True)
    if covariate.file:
        settings["path" if covariate.path else "distance_to"] = _fingerprint(covariate.file)
    return settings | {"classes": covariate.holds_classes}


def _fingerprint(path: Path) -> str | None:
    """Give a checksum of the file.

    Of a large one, only the size and evenly spread pieces count, since a national raster takes minutes to
    read.
    """
    digest = hashlib.sha256()
    try:
        for part in dataset_files(path):
            size = part.stat().st_size
            digest.update(size.to_bytes(8))
            with part.open("rb") as file:
                for start in range(0, size, max(size // PROBES, PROBE_BYTES)):
                    file.seek(start)
                    digest.update(file.read(PROBE_BYTES))
    except OSError:  # Whoever reads it will say why.
        return None
    return digest.hexdigest()


def _count_changed(values: Values, fitted: np.ndarray) -> int:
    now = values.column()
    is_same = now == fitted if values.are_classes else np.isclose(now, fitted, rtol=1e-6)
    return int(np.sum(~is_same & ~(values.missing & gaps_in(fitted))))
