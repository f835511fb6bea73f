"""The application: cases, solvers, results and the command.

Internal, but for `python -m app.run`: the supported names are those of `curved_darcy`.
"""

__version__ = "1.2.0"
