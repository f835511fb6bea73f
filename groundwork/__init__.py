"""Utilities shared by all packages: errors, MPI helpers, arrays, simplices and file readers.

Internal: the supported names are those of `curved_darcy`.
"""
