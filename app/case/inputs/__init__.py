"""The grids, tables and map files that a case names."""
