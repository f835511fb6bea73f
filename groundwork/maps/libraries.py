"""Import the libraries of the extra [gis], or say how to get them."""

import importlib
from typing import Any

from groundwork.errors import InputError


def library(name: str, needed_by: object) -> Any:
    """A module of shapely, pyproj, pyogrio or rasterio, for the file or key that needs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise InputError(
            f"{needed_by} needs {package}, which cannot be imported ({error}). Install the extra "
            f'[gis]: pip install ".[gis]" in the curved-darcy folder, or conda install {package}.'
        ) from None
