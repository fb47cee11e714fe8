"""A fitted model to probabilities. Knows nothing of files, CRSs or terminals."""
