"""Correlations and their solvers. Knows nothing of files, CRSs or terminals."""
