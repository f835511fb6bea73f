"""Meshes that gmsh makes from a case's shapes."""
