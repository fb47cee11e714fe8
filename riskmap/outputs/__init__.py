"""Results to files, published as whole sets."""
