"""The mesh and the boundary map that `curved_darcy` offers for a user's own UFL forms."""
