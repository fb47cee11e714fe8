"""Arrays to a fitted model. Knows nothing of files, CRSs or terminals."""
