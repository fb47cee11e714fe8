"""Where results are wanted: targets, grids and zones."""
