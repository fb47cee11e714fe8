"""CRSs, lattices and true areas."""
