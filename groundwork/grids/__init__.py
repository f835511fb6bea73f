"""Grids of measured values: their interpolation and their file formats."""
