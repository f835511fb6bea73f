"""Particle tracking in a discrete velocity, from cell to cell and from rank to rank."""
