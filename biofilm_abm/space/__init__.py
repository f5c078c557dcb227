"""The geometry of lattices and networks, and transport on it."""
