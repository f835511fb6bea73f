"""The installed command's entry point.

It finds app/run.py by its place, since a user's app.py may come first on Python's path.
"""

import runpy
from pathlib import Path


def main() -> None:
    """Run the command, and exit with its status."""
    runpy.run_path(str(Path(__file__).parent / "app" / "run.py"), run_name="__main__")
