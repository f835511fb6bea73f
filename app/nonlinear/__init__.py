"""Flow whose data depend on the pressure, by Newton's method on top of the linear solvers."""
