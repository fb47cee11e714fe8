"""Scores, folds and baselines. Knows nothing of files, CRSs or terminals."""
