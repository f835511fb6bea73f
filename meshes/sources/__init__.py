"""Where a serial mesh comes from: gmsh, its files, or a caller."""
