"""The codes of all messages. Users list them under `accept` and scripts read them, so none may ever change.

docs/troubleshooting.md explains each.
"""

from enum import StrEnum


class Code(StrEnum):
    """In order of consequence. Those from `ROWS` on are always notes."""

    # The map may be of the wrong numbers, or of the wrong places.
    REFUSAL = "refusal"
    FALLBACK = "fallback"
    MODEL_DIFFERS = "model-differs"
    SWAPPED_COORDINATES = "swapped-coordinates"
    STRAY_POINTS = "stray-points"
    DOUBTFUL_COORDINATES = "doubtful-coordinates"
    DOUBTFUL_NUMBERS = "doubtful-numbers"
    DOUBTFUL_UNIT = "doubtful-unit"
    MISSING_VALUE_CODE = "missing-value-code"
    UNREAD_NON_DETECTS = "unread-non-detects"
    HALF_LIMITS = "half-limits"
    BLANKS = "blanks"
    MIXED_SUBSTANCES = "mixed-substances"
    UNLIKE_ROWS = "unlike-rows"
    DOUBTFUL_DATES = "doubtful-dates"
    FILTER_MISSES = "filter-misses"
    DOUBTFUL_FILE = "doubtful-file"
    # The results were to hide the samples, and may not.
    TRACEABLE_SAMPLES = "traceable-samples"
    # The numbers are right, but the map may not answer the question.
    CIRCULAR_COVARIATE = "circular-covariate"
    SINGLE_READINGS = "single-readings"
    CROWDED_SAMPLES = "crowded-samples"
    LARGE_TIE = "large-tie"
    BEYOND_THE_DATA = "beyond-the-data"
    DETECTION_LIMIT = "detection-limit"
    LITTLE_SKILL = "little-skill"
    OVERSURE_VERDICTS = "oversure-verdicts"
    WILD_VERDICT = "wild-verdict"
    WILD_VALUE = "wild-value"
    ROWS_DROPPED = "rows-dropped"
    FLATTERING_SCORES = "flattering-scores"
    # Parts of the results are missing, or less sure.
    CLASSES_AS_AMOUNTS = "classes-as-amounts"
    DOUBTFUL_COVARIATE = "doubtful-covariate"
    EXTRAPOLATED = "extrapolated"
    MISSING_COVARIATE = "missing-covariate"
    ASSUMED_CRS = "assumed-crs"
    DATUM = "datum"
    DISTORTION = "distortion"
    FEW_POINTS = "few-points"
    FEW_REPLICATES = "few-replicates"
    UNMAPPED_ZONES = "unmapped-zones"
    UNUSABLE_PLACES = "unusable-places"
    SMALL_GROUPS = "small-groups"
    UNREACHABLE_GOAL = "unreachable-goal"
    SHORT_PLAN = "short-plan"
    STALE_RESULTS = "stale-results"
    EARLIER_WARNING = "earlier-warning"

    ROWS = "rows"
    READ_AS = "read-as"
    ENCODING = "encoding"
    COPIES = "copies"
    REPAIRED_SHAPES = "repaired-shapes"
    IDLE_SETTING = "idle-setting"
    JOB = "job"

    @property
    def rank(self) -> int:
        """Its place in this list, by which messages are sorted."""
        return list(Code).index(self)

    @property
    def can_warn(self) -> bool:
        """Whether its messages can be warnings. The codes from `ROWS` on only ever give notes."""
        return self.rank < Code.ROWS.rank
