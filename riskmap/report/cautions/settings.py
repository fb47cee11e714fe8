"""Settings that will not do what the user may expect of them."""

from riskmap.codes import Code
from riskmap.config.layers import LAYERS
from riskmap.config.schema import Config, Output, label
from riskmap.messages import say

FEW_REPLICATES = 100
# A confidence limit is rough if fewer replicates than this lie beyond it.
FEW_BEYOND_A_LIMIT = 5


def check_replicates(config: Config) -> None:
    """Warn if bootstrap.B is too low for the probabilities, or for the confidence of the zones' verdicts."""
    count = config.bootstrap.B
    if count < FEW_REPLICATES:
        say(
            Code.FEW_REPLICATES,
            f"bootstrap.B is only {count}, so the probabilities are coarse. 1000 is usual.",
        )
        return
    if not config.zones:
        return
    confidence = config.zones.confidence
    needed = round(FEW_BEYOND_A_LIMIT / (1 - confidence))
    if count < needed:
        say(
            Code.FEW_REPLICATES,
            f"{count:,} replicates are too few for a confidence of {label(100 * confidence)}%, "
            f"so the verdicts are less sure than stated. Set bootstrap.B to {needed:,} or more.",
        )


def check_preset_for_verdicts(preset: str) -> None:
    """Warn if zones are to be judged by a fit whose replicates vary too little for that."""
    if preset == "paper":
        say(
            Code.OVERSURE_VERDICTS,
            "`model.preset: paper` allows too little for the errors of its own estimates. The confidence "
            "limits of zones are then far too narrow, and verdicts and clean-ups are less sure than stated. "
            "Use the default preset for them.",
        )


def check_idle_settings(output: Output) -> None:
    """Tell of each setting that was given for a layer that was not asked for."""
    for layer, kind in LAYERS.items():
        key = kind.setting
        if key in output.model_fields_set and layer not in output.layers:
            say(Code.IDLE_SETTING, f"output.{key} has no effect until `{layer}` is added to output.layers.")
