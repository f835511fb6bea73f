"""The reference solver, which assembles the UFL forms as they stand."""
