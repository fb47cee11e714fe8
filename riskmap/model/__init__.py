"""What a fitted model is, and how it is stored. Knows nothing of files, CRSs or terminals."""
