"""This package turns records into surveys, and into the targets, zones and grids where results are wanted."""
