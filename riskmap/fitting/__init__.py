"""Samples to a fitted model: every estimate and choice. Knows nothing of files, CRSs or terminals."""
