"""Import the libraries of the extra [gis], or say how to get them."""

import importlib
from typing import Any

from groundwork.errors import InputError


def library(name: str, needed_by: object) -> Any:
    """One of the modules shapely, pyproj and pyogrio, for a file or a key that needs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{needed_by} needs {name}, which cannot be imported ({error}). Install the extra "
            f'[gis]: pip install ".[gis]" in the curved-darcy folder, or conda install {name}.'
        ) from None
