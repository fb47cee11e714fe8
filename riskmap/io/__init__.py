"""Files to arrays and back: tables, vectors, CRSs, grids and rasters."""
