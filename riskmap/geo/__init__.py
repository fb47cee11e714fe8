"""This package deals with CRSs, with the lattices of rasters, and with true areas."""
