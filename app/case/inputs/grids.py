"""A case's grids: their values, their names in formulas, and the jumps that meshes follow."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from app.case.formulas.formula import (
    CONSTANTS,
    Formula,
    check_name,
    number,
    resolve_parameters,
    words_in,
)
from app.case.formulas.lookup import Lookup
from app.case.schema.case import Case, as_tables
from app.case.schema.grid import Grid, LargeArray
from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.grids.contents import Contents, without_nodata
from groundwork.grids.files import read_grid
from groundwork.grids.maps import in_system
from groundwork.grids.raster import FRINGE, Raster, upright
from groundwork.maps.systems import System
from groundwork.parallel import summed, together
from groundwork.sharing import once_per_node
from groundwork.sidecars import with_sidecars

KEPT_FILES = 8  # every level of a run asks for its grids again
# The tables whose formulas may use grids.
_WITH_FIELDS = ("flow", "region", "boundary", "barrier", "exact", "time")


@dataclass(frozen=True)
class _Loaded:
    """A grid in the case's coordinates."""

    raster: Raster
    system: System | None
    warnings: tuple[str, ...]


_kept: dict[str, _Loaded] = {}  # the files' grids, the last used at the end


def _load(case: Case, name: str) -> _Loaded:
    key, table, parameters = f"grid.{name}", case.grid[name], resolve_parameters(case.parameters)
    nodata = None if table.nodata is None else number(f"{key}.nodata", table.nodata, parameters)
    smooth = table.interpolation == "smooth"
    if table.file is None:
        large = isinstance(table.values, LargeArray)
        values = table.values.values if large else np.array(table.values, dtype=float)
        contents = Contents(without_nodata(values, nodata))
    else:
        try:
            path = Path(table.file)
            contents = in_system(path, read_grid(path, table.band, nodata), case.crs, smooth)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    raster = Raster(upright(contents.table), *_bounds(key, table, contents, parameters))
    if table.file is not None:
        raster.precompute(smooth)
    return _Loaded(raster, contents.system, contents.warnings)


def _identity(case: Case, name: str) -> str:
    """All that a file's grid depends on, the state of the file and its sidecars included."""
    table, parameters = case.grid[name], resolve_parameters(case.parameters)
    files = [file for file in with_sidecars(Path(str(table.file))) if os.path.exists(file)]
    stamps = [(s.st_ino, s.st_size, s.st_ctime_ns) for s in map(os.stat, files)]
    named = words_in(as_tables(table)) & parameters.keys()
    return repr((table, stamps, case.crs, [parameters[word] for word in sorted(named)]))


def _keep(case: Case, identity: str, grid: _Loaded) -> _Loaded:
    _kept.pop(identity, None)
    _kept[identity] = grid
    for oldest in list(_kept)[: -max(KEPT_FILES, len(case.grid))]:
        del _kept[oldest]
    return grid


def _loaded(case: Case, name: str) -> _Loaded:
    if case.grid[name].file is None:
        return _load(case, name)
    identity = _identity(case, name)
    return _keep(case, identity, _kept.get(identity) or _load(case, name))


def share_grids(comm: MPI.Comm, case: Case) -> None:
    """Read the case's grid files once on each node, before each rank would. Collective."""
    for name in [name for name, table in case.grid.items() if table.file is not None]:
        with together(comm):
            identity = _identity(case, name)
        if summed(comm, identity not in _kept):
            _kept[identity] = once_per_node(comm, partial(_load, case, name))
        _keep(case, identity, _kept[identity])


def grid_systems(case: Case) -> dict[str, System | None]:
    """The coordinate system that the file of each grid in use states, by the grid's key."""
    names = sorted(_used(case, *_WITH_FIELDS))
    return {f"grid.{name}": _loaded(case, name).system for name in names}


def _bounds(key: str, table: Grid, contents: Contents, parameters: Mapping[str, float]) -> Floats:
    dim, stated = contents.table.ndim, contents.bounds
    if table.bounds is None:
        if stated is None:
            raise InputError(
                f"{key}.bounds is missing, and the grid does not state its own. Give its outer "
                "edges, as [lowest corner, highest corner]."
            )
        return stated
    if any(len(corner) != dim for corner in table.bounds):
        raise InputError(f"{key}.bounds: the grid is {dim}D, so each corner needs {dim} numbers.")
    given = np.array([[number(f"{key}.bounds", x, parameters) for x in c] for c in table.bounds])
    if (given[1] <= given[0]).any():
        raise InputError(f"{key}.bounds: give the lowest corner first, and then the highest.")
    cell = (given[1] - given[0]) / contents.table.shape[::-1]
    if stated is not None and (np.abs(given - stated) > FRINGE * cell).any():
        raise InputError(
            f"{key}.bounds conflicts with the file's own, {place(stated[0])} to "
            f"{place(stated[1])}. Leave it out."
        )
    return given


def _lookup(case: Case, name: str, parameters: Mapping[str, float]) -> Lookup:
    key, table = f"grid.{name}", case.grid[name]
    check_name(key, name)
    if name in parameters or name in CONSTANTS:
        raise InputError(f"{key}: a parameter or a constant has that name too. Rename the grid.")
    return Lookup(name, _loaded(case, name).raster, smooth=table.interpolation == "smooth")


def names_of(case: Case, dim: int) -> dict[str, Formula]:
    """All that the formula of a field may name: the parameters and the grids."""
    parameters = resolve_parameters(case.parameters)
    grids = {name: _lookup(case, name, parameters) for name in case.grid}
    for name, grid in grids.items():
        if grid.raster.dim > dim:
            raise InputError(f"grid.{name} is 3D, and the domain is 2D. Give one layer of it.")
    return {**parameters, **grids}


def _used(case: Case, *tables: str) -> set[str]:
    return words_in([as_tables(getattr(case, name, None)) for name in tables]) & case.grid.keys()


def jumps_of(case: Case) -> tuple[Floats, ...]:
    """The coordinates along x, y and z of the planes across which the case's grids jump."""
    parameters = resolve_parameters(case.parameters)
    grids = [_lookup(case, name, parameters) for name in sorted(_used(case, *_WITH_FIELDS))]
    rasters = [grid.raster for grid in grids if not grid.smooth]
    return tuple(
        np.concatenate([np.zeros(0), *(raster.jumps(axis) for raster in rasters)])
        for axis in range(3)
    )


def grid_warnings(case: Case) -> list[str]:
    """Warnings about the grid files, and about how the case uses them."""
    warnings = [text for name in case.grid for text in _loaded(case, name).warnings]
    warnings += [
        f"grid.{name} has no effect: no formula names it."
        for name in sorted(case.grid.keys() - _used(case, *_WITH_FIELDS))
    ]
    return warnings + [
        f"boundary.{boundary}.pressure steps from cell to cell of grid.{name}, and the flow round "
        f'a step is infinite. Set grid.{name}.interpolation = "smooth".'
        for boundary, table in case.boundary.items()
        if isinstance(table.pressure, str) and table.leakance is None
        for name in sorted(words_in(table.pressure) & case.grid.keys())
        if case.grid[name].interpolation == "cells"
    ]
