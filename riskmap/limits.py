"""Stated limits, set above real use, so that a slip is refused before memory is taken."""

MIN_POINTS = 20
MAX_POINTS = 2_000_000
MAX_CELLS = 200_000_000
MAX_JOINT_SITES = 20_000_000
MAX_REPLICATES = 100_000
MAX_THRESHOLDS = 200
MAX_COVARIATES = 300
MAX_FILE_BYTES = 2 * 1024**3
MAX_CONFIG_BYTES = 1024**2
MAX_CONFIG_DEPTH = 20
MAX_CONFIG_VALUES = 50_000
MAX_GROUPS = 2_000
MAX_FOLDS = 1_000
MAX_PLANNED = 1_000
MAX_JOINT_PROBABILITIES = 200_000_000  # The joint scheme holds sites times thresholds at once.
MAX_ZONE_SHARES = 500_000_000  # Of zones times thresholds times replicates, a tenth is kept.
MAX_BANDS = 65_535  # A TIFF can hold no more.
MAX_DIG_BLOCKS = 1_000_000  # A clean-up weighs each block in each of its first replicates.
