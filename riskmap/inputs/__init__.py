"""Records to surveys, and to the targets, zones and grids where results are wanted."""
