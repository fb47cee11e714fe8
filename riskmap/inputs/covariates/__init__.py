"""This package reads what else is known at a place: rasters, polygons, distances and columns."""
