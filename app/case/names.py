"""Check that the names in a case's tables refer to shapes that can play their roles."""

from collections.abc import Mapping, Sequence

from app.case.physics.assignment import area_tables, facet_tables
from app.case.physics.model import unknown_boundary
from app.case.physics.solid import may_have_solid
from app.case.schema.case import Case
from groundwork.errors import InputError, suggestion
from meshes.geometry.booleans import names_in
from meshes.geometry.shapes import Shape
from meshes.serial import SOLID
from meshes.zones import MOST_AREAS, Area, name_taken


def _refuse_unless_solid(key: str, name: str, shapes: Mapping[str, Shape]) -> None:
    if name not in shapes:
        raise InputError(f"{key}: there is no such shape. {suggestion(name, shapes)}")
    if shapes[name].is_open:
        raise InputError(
            f"{key}: the shape '{name}' is a line, and has no inside. A line takes effect "
            f"through [boundary.{name}] or [barrier.{name}] alone."
        )


def _owners(shapes: Mapping[str, Shape]) -> dict[str, str]:
    """The shape that each boundary belongs to."""
    owners: dict[str, str] = {}
    for shape in shapes.values():
        for name in shape.boundaries:
            if owners.setdefault(name, shape.name) != shape.name:
                raise InputError(
                    f"shape.{shape.name} and shape.{owners[name]} both have a boundary "
                    f"'{name}'. Rename one of them."
                )
    return owners


def areas_of(case: Case) -> tuple[Area, ...]:
    """The areas over which water leaks."""
    areas = tuple(Area(name, table.over or "") for name, table in area_tables(case).items())
    if len(areas) > MOST_AREAS:
        raise InputError(
            f"boundary: {len(areas)} tables have 'over', and the limit is {MOST_AREAS}. Join areas "
            "with |, and let a formula or a grid vary their pressure and leakance."
        )
    return areas


def check_drawn_names(case: Case, in_domain: Sequence[str], shapes: Mapping[str, Shape]) -> None:
    """Check the names in a case whose domain is drawn from its shapes."""
    for name in in_domain:
        _refuse_unless_solid("domain", name, shapes)
    for name in case.region:
        _refuse_unless_solid(f"region.{name}", name, shapes)
    for area in areas_of(case):
        for name in names_in(area.expression(shapes)):
            _refuse_unless_solid(area.key, name, shapes)
        if area.name in in_domain and shapes[area.name].parts[0].row:
            raise name_taken(area.name)
    owners = _owners(shapes)
    for name, table in facet_tables(case).items():
        whole_line = name in shapes and name not in in_domain
        all_rows = name in shapes and bool(shapes[name].parts[0].row)
        pixels = name == SOLID and may_have_solid(case)
        if table.within is None and name not in owners and not (whole_line or all_rows or pixels):
            raise unknown_boundary(name, list(owners))
    for name in case.barrier:
        if name not in owners and name not in shapes:
            hint = suggestion(name, [*shapes, *owners])
            raise InputError(f"barrier.{name}: there is no such shape. {hint}")
        if (owner := owners.get(name, name)) in in_domain:
            raise InputError(
                f"barrier.{name}: the shape '{owner}' is in the domain, so its outline is a "
                "boundary. Give the barrier a shape of its own."
            )


def check_stretches_and_barriers(case: Case, shapes: Mapping[str, Shape]) -> None:
    """Check the names of stretches and barriers, wherever the mesh comes from."""
    for name, table in case.boundary.items():
        if name in case.barrier:
            raise InputError(f"boundary.{name} and barrier.{name} conflict. Keep one of them.")
        if table.within is not None:
            _refuse_unless_solid(f"boundary.{name}.within", table.within, shapes)
        if table.of in case.barrier:
            raise InputError(f"boundary.{name}.of: '{table.of}' is a barrier, and no boundary.")
        if table.of in area_tables(case):
            raise InputError(f"boundary.{name}.of: '{table.of}' is an area, and has no stretches.")
