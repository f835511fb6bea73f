"""Solve a case on the mesh of an earlier solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.case.formulas.formula import resolve_parameters, words_in
from app.case.inputs.grids import jumps_of
from app.case.physics.conditions import barrier_condition
from app.case.physics.solid import may_have_solid
from app.case.schema.case import Case, files_of
from app.results.level import Level
from app.results.summary import case_as_json
from app.study.progress import overall
from groundwork.errors import InputError


def _meshed(case: Case, digests: Mapping[str, str]) -> dict[str, Any]:
    """All that a case's mesh depends on, by the keys that give it."""
    tables = case_as_json(case, {"mesh.max_cells": None})
    meshed = {key: tables.get(key) for key in ("domain", "crs", "mesh")}
    meshed |= {f"shape.{name}": table for name, table in tables["shape"].items()}
    meshed["region"] = [(name, table.priority) for name, table in case.region.items()]
    meshed["boundary"] = [
        (name, table.within, table.of, table.over)
        for name, table in case.boundary.items()
        if table.within or table.over
    ]
    meshed["periodic"] = case.periodic and (case.periodic.cell, case.periodic.axes)
    used = words_in(list(meshed.values()))
    meshed |= {
        f"parameters.{k}": v for k, v in resolve_parameters(case.parameters).items() if k in used
    }
    meshed["barrier"] = {name: barrier_condition(case, name, 3).label for name in case.barrier}
    meshed["grid"] = [planes.tolist() for planes in jumps_of(case)]
    if may_have_solid(case):
        in_regions = [own.permeability for own in case.region.values()]
        meshed["grid"] = (tables["grid"], case.flow.permeability, in_regions)
    files = {key: path for key, path in files_of(case).items() if key.startswith(("shape", "mesh"))}
    return meshed | {key: digests.get(str(path)) for key, path in files.items()}


def refuse_other_geometry(
    case: Case, digests: Mapping[str, str], earlier: Case, earlier_digests: Mapping[str, str]
) -> None:
    """Refuse a case that an earlier case's mesh does not fit. The digests are their files'."""
    new, old = _meshed(case, digests), _meshed(earlier, earlier_digests)
    if changed := [key for key in new | old if new.get(key) != old.get(key)]:
        raise InputError(
            f"mesh: the earlier solution's mesh was made for another {changed[0]}. Only the "
            "materials, the data and the method may change on one mesh."
        )


def judged(level: Level, accuracy: float) -> tuple[Level, bool]:
    """A level on a mesh that may not be refined, and whether it has an accuracy."""
    if (bar := overall(level.figures)) <= accuracy:
        return level, True
    warning = (
        f"The accuracy {accuracy:g} was not reached: an earlier solution's mesh is not refined. "
        f"The result has {bar:.1e}."
    )
    figures = replace(level.figures, warnings=[*level.figures.warnings, warning])
    return replace(level, figures=figures), False
