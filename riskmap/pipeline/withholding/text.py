"""The messages and the settings, as files may state them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from riskmap.codes import Code
from riskmap.config.schema import Config
from riskmap.messages import Message

WITHHELD = "withheld"
WITHHELD_TEXT = "The text is withheld, as it could give a sample away. The terminal and the log have it."
# A message is withheld unless its code is listed here, so that a new kind of message cannot leak.
PUBLIC_CODES = frozenset(
    {
        Code.CIRCULAR_COVARIATE,
        Code.CROWDED_SAMPLES,
        Code.EXTRAPOLATED,
        Code.FALLBACK,
        Code.FEW_POINTS,
        Code.FEW_REPLICATES,
        Code.FLATTERING_SCORES,
        Code.LITTLE_SKILL,
        Code.OVERSURE_VERDICTS,
        Code.SHORT_PLAN,
        Code.TRACEABLE_SAMPLES,
        Code.UNMAPPED_ZONES,
        Code.UNREACHABLE_GOAL,
    }
)
# These settings can name a site, or a value that was found to be a fault.
PRIVATE_DATA_KEYS = ("where_not", "nodata", "codes")


def public_messages(messages: Sequence[Message]) -> list[Message]:
    """Return the messages that files may hold. Any other warning keeps its code, and any other note goes."""
    kept = [
        message if message.code in PUBLIC_CODES else Message(message.code, message.level, WITHHELD_TEXT)
        for message in messages
        if message.code in PUBLIC_CODES or message.is_warning
    ]
    return list({(message.code, message.text): message for message in kept}.values())


def stated_settings(config: Config, *, with_unset: bool) -> dict[str, Any]:
    """Return the config as files state it. Keys that are None are left out, unless it is `with_unset`."""
    if config.output.show_samples:
        return config.model_dump(mode="json", exclude_none=not with_unset)
    settings = _without_folders(config.model_dump(exclude_none=not with_unset))
    data = settings.get("data") or {}
    data |= {key: WITHHELD for key in PRIVATE_DATA_KEYS if data.get(key)}
    return dict(to_jsonable_python(settings))


def _without_folders(setting: Any) -> Any:
    if isinstance(setting, dict):
        return {key: _without_folders(inner) for key, inner in setting.items()}
    return setting.name if isinstance(setting, Path) else setting
