"""Paths and streamlines: where they start, and their figures. `tracking` moves the particles."""
