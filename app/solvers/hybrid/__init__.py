"""The condensed and multigrid solvers, which eliminate each cell's unknowns in NumPy."""
