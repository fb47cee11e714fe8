"""This package reads where results are wanted: targets, grids and zones."""
