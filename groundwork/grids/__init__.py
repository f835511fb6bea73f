"""Grids of measured values: what one is, and the files that hold them."""
