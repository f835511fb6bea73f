"""Meshes that users bring: a DOLFINx mesh (`caller`), a .msh file (`files`) or a .geo (`geo`).

`groups` turns each into a serial mesh. `msh/` parses the files, and `model/` drives gmsh.
"""
