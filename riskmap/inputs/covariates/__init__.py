"""What else is known at a place: rasters, polygons, distances and columns, as values at points."""
