"""One variable or group: its samples, from a data file or a saved model, and its fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.codes import Code
from riskmap.config.schema import Config, label
from riskmap.errors import InputError
from riskmap.fitting.combined_bounds import likely_combined_bounds
from riskmap.fitting.merged_bounds import likely_bounds
from riskmap.formats.records import Records, name_lines
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.measured.survey import Survey, read_survey
from riskmap.memo import Memo
from riskmap.messages import Message, listening, repeat, say
from riskmap.model.fitted import Fit
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.outputs.model_file import Origin, SavedModel
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.recipe import differences_from, recipe
from riskmap.pipeline.saved_covariates import reopen_covariates
from riskmap.pipeline.withholding.model import without_exact_samples
from riskmap.report.cautions.samples import name_wild_values, say_what_was_read
from riskmap.version import own_version

RATIO_AT_THE_STANDARD = 1.0
# A fit needs no thresholds. The effect of merging is then judged at these quantiles of the values.
STAND_IN_QUANTILES = (0.5, 0.9)


@dataclass(frozen=True)
class Job:
    """The samples of one variable or group, with the config that says what to make of them."""

    config: Config
    survey: Survey
    origin: Origin
    saved_fit: Fit | None = None
    sources: Sources = field(default_factory=Sources)
    """The sources of the covariates, to be asked while work is prepared. They do not travel with it."""
    memo: Memo = field(default_factory=Memo)

    @property
    def sampled_covariates(self) -> Covariates:
        """The value of each covariate at the samples."""
        return (self.saved_fit.readings if self.saved_fit else self.survey).covariates

    @property
    def preset(self) -> str:
        """The preset of the fit. A saved model keeps its own, whatever the config says."""
        return self.saved_fit.preset if self.saved_fit else self.config.model.preset

    @property
    def mapped_for(self) -> str:
        """The one value that each column has on a map, such as "depth = 30", if there are any."""
        given = {name: covariate.at for name, covariate in self.sources.covariates.items()}
        return ", ".join(
            f"{name} = {label(at) if isinstance(at, float) else at}"
            for name, at in given.items()
            if at is not None
        )

    def thresholds(self) -> list[float]:
        """Give the thresholds of this variable or group. Ratios to standards have a default."""
        if self.config.thresholds is None and self.origin.recipe.get("data.relative_to"):
            return [RATIO_AT_THE_STANDARD]
        return self.config.thresholds_for(self.origin.variable, self.origin.group)

    def _thresholds_if_any(self) -> list[float]:
        """`fit` and `simulate` need none."""
        try:
            return self.thresholds()
        except InputError:
            return []

    @cached_property
    def merging_matters(self) -> bool:
        """Whether another choice among the rows at each site would move the share past a threshold much."""
        thresholds = self._thresholds_if_any() or np.quantile(self.survey.values, STAND_IN_QUANTILES).tolist()
        return any(map(self.survey.hinges_on_merging, thresholds))

    @property
    def settings(self) -> Settings:
        """The settings of the fit, with the range of values that the survey allows."""
        return replace(self.config.settings, possible=self.survey.possible)

    def model(self, journal: Journal) -> SavedModel:
        """Give the saved model, or else fit a new one, and say what there is to say of it."""
        fit = self.saved_fit
        if fit is None:
            from riskmap.fitting.procedure import fit_readings

            journal.progress("Fitting", 0, 1)
            with journal.timing("fit"):
                fit = fit_readings(readings_of(self.survey), self.settings, journal.progress)
        repeat(fit.diagnostics.messages)
        name_wild_values(fit, self.survey, self.origin.file)
        if not self.config.output.show_samples:
            fit = without_exact_samples(fit, self._thresholds_if_any())
        return SavedModel(fit, self.survey, self.origin)


def readings_of(survey: Survey) -> Readings:
    """Give the samples as a fit takes them. A merged or combined interval is narrowed to what is likely."""
    low, high = survey.bounds
    if survey.merging and survey.is_censored.any():
        merging = replace(survey.merging, bounds=_bounds_before_merging(survey)).in_order()
        low, high = likely_bounds(merging.bounds, merging.samples.of_row, merging.merge)
    return Readings.of(survey.planar, low, high, survey.covariates)


def _bounds_before_merging(survey: Survey) -> Floats:
    assert survey.merging
    composition = survey.unmerged_composition
    if composition is None:
        return survey.merging.bounds
    # The order in which the user listed the substances must not change a map.
    by_name = np.argsort([substance.name.casefold() for substance in composition.substances])
    places = survey.planar[survey.merging.samples.of_row]
    likely = likely_combined_bounds(composition.bounds[:, :, by_name], places, composition.combine)
    return likely.clip(*survey.merging.bounds)


def job_from_records(
    config: Config,
    records: Records,
    of_file: Sequence[Message],
    variable: str,
    journal: Journal,
    sources: Sources | None = None,
    memo: Memo | None = None,
) -> Job:
    """Read one of `data.variables` from the records, and give the job that maps it.

    `of_file` is what reading the records said. The jobs of a batch share that, `sources` and `memo`.
    """
    data = config.require_data()
    sources = sources or Sources(config.covariates)
    memo = memo or Memo()
    with journal.timing("read"):
        survey = read_survey(records, data, config.model.crs, variable, sources=sources)
        with listening() as traps:
            if survey.covariates:
                from riskmap.inputs.covariates.traps import check_traps

                check_traps(sources, survey)
    if config.model.preset == "paper":
        _require_plain_values(survey, records.file)
    settings = dict(memo.get("recipe", records.checksum, lambda: recipe(config, records.checksum)))
    if not survey.is_censored.any() and "non_detects" not in data.model_fields_set:
        # This was the first release's default, and makes no difference here.
        settings["data.non_detects"] = "half"
    origin = Origin(records.file, variable, records.group, settings, own_version(), survey.substance)
    with_messages = replace(survey, messages=(*of_file, *survey.messages, *traps))
    job = Job(config, with_messages, origin, sources=sources, memo=memo)
    say_what_was_read(job.survey, job.origin, merging_matters=job.merging_matters)
    return job


def _require_plain_values(survey: Survey, file: str) -> None:
    """Non-detects have been substituted, so only a substance that was not measured leaves an interval."""
    if survey.is_censored.any():
        assert survey.lines is not None
        raise InputError(
            f"{file}, {name_lines(survey.line_word, survey.lines[survey.is_censored])}: a sample here lacks "
            "a substance, so its combined value has no upper bound. `model.preset: paper` cannot take that. "
            "Use the default preset, or leave such samples out."
        )


def job_from_model(config: Config, model: SavedModel, journal: Journal) -> Job:
    """Give the job that maps a saved model, and warn if the config differs from how it was fitted."""
    job = Job(config, model.survey, model.origin, saved_fit=model.fit)
    say_what_was_read(job.survey, job.origin, merging_matters=job.merging_matters)
    if differences := differences_from(config, model.origin):
        say(
            Code.MODEL_DIFFERS,
            f"The saved model is used as it is, though the config differs from it: {'; '.join(differences)}. "
            "Leave out --model to fit again.",
        )
    with journal.timing("read"):
        return replace(job, sources=reopen_covariates(config.covariates, model))
