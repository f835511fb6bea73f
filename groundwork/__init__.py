"""What everyone uses and no one owns: errors, MPI helpers, arrays, simplices, text and tables.

Internal: the supported names are those of `curved_darcy`.
"""
