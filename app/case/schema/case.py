"""The tables of a case. Keys are those of the case file, and units are any consistent set."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, StrictBool, model_validator

from app.case.schema import paths
from app.case.schema.grid import Grid
from app.case.schema.time import Series, Time
from app.case.schema.values import (
    Choice,
    File,
    Point,
    Real,
    Scalar,
    Table,
    Tensor,
    Vector,
    Whole,
    key_of,
)
from groundwork.errors import InputError

_KEY_PART = re.compile(r"\"[^\"]*\"|'[^']*'|[^.]+")


class Circle(Table):
    """A disk."""

    type: Literal["circle"] = "circle"
    center: Point
    radius: Real


class Sphere(Table):
    """A ball."""

    type: Literal["sphere"] = "sphere"
    center: Point
    radius: Real


class Ellipse(Table):
    """An ellipse, turned anticlockwise by `angle` degrees."""

    type: Literal["ellipse"] = "ellipse"
    center: Point
    radii: Point
    angle: Real = 0


class Ellipsoid(Table):
    """An ellipsoid along the axes."""

    type: Literal["ellipsoid"] = "ellipsoid"
    center: Point
    radii: Point


class Rectangle(Table):
    """A rectangle, with the boundaries NAME_left, _right, _bottom and _top."""

    type: Literal["rectangle"] = "rectangle"
    min: Point
    max: Point


class Box(Table):
    """A box, with the boundaries NAME_left, _right (x), _front, _back (y), _bottom, _top (z)."""

    type: Literal["box"] = "box"
    min: Point
    max: Point


class Cylinder(Table):
    """A circular cylinder, with the boundaries NAME_side, _start and _end."""

    type: Literal["cylinder"] = "cylinder"
    start: Point
    end: Point
    radius: Real


class _Points(Table):
    points: list[Point] | None = None
    file: File | None = None
    layer: str | None = None
    select: dict[str, Choice] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either 'points' or 'file'")
        return self


class Circles(_Points):
    """Many disks, from a table or a map of points. `radius` is a key or a column."""

    type: Literal["circles"] = "circles"
    radius: Real | None = None


class Spheres(_Points):
    """Many balls, from a table or a map of points. `radius` is a key or a column."""

    type: Literal["spheres"] = "spheres"
    radius: Real | None = None


class _Survey(_Points):
    simplify: Real | None = None


class Polygon(_Survey):
    """A polygon, from its corners."""

    type: Literal["polygon"] = "polygon"


class Outline(_Survey):
    """The smooth closed curve through surveyed points."""

    type: Literal["outline"] = "outline"


class Line(_Survey):
    """An open path: straight from point to point or, if `smooth`, a spline through them."""

    type: Literal["line"] = "line"
    smooth: StrictBool = False


class Curve(Table):
    """The inside of the closed curve (x(t), y(t))."""

    type: Literal["curve"] = "curve"
    x: Real
    y: Real
    t: Point


class LevelSet(Table):
    """Where `formula` is negative, within `bounds` = [lowest corner, highest corner]."""

    type: Literal["level_set"] = "level_set"
    formula: Scalar
    bounds: Annotated[Sequence[Point], Field(min_length=2, max_length=2)]


AnyShape = (
    Circle
    | Sphere
    | Circles
    | Spheres
    | Ellipse
    | Ellipsoid
    | Rectangle
    | Box
    | Cylinder
    | Polygon
    | Outline
    | Line
    | Curve
    | LevelSet
)


class Mesh(Table):
    """How the domain is meshed, or the gmsh file that takes its place."""

    file: File | None = None
    size: Real | None = None
    refine: Annotated[Whole, Field(ge=0)] = 0
    per_circle: Real = 24
    max_cells: Real | None = None
    direct: StrictBool = False
    snap: Real | None = None


class Soil(Table):
    """Van Genuchten and Mualem's curve. `alpha` is 1 over a length."""

    alpha: Scalar
    n: Scalar


def _soil(value: Any) -> Any:
    """Give the errors of the one form that is meant."""
    if isinstance(value, dict):
        try:
            return Soil(**value)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
    if not isinstance(value, Soil) and value != "sharp":
        raise ValueError('expected "sharp", or a table such as { alpha = 2, n = 2.5 }')
    return value


AnySoil = Annotated[Soil | Literal["sharp"], BeforeValidator(_soil)]


class Flow(Table):
    """u = -(permeability / viscosity) (grad p - body_force); storage dp/dt + div u = source.

    With a `base` it is an unconfined aquifer in plan view, and with a `soil` a section or a solid
    that has a water table.
    """

    permeability: Tensor = 1
    viscosity: Scalar = 1
    source: Scalar = 0
    body_force: Vector | None = None
    porosity: Scalar = 1
    storage: Scalar = 0
    base: Scalar | None = None
    top: Scalar | None = None
    specific_yield: Scalar | None = None
    soil: AnySoil | None = None


class Boundary(Table):
    """A boundary's condition. With no key set, nothing flows through it.

    `within` restricts it to the part inside that shape, and `of` to a part of that boundary.
    With `over`, water leaks from the area within those shapes. A well may have a `storage` of its
    own, and an `initial` pressure. With `only`, water passes one way, and below a `bed` the
    pressure inside draws no more.
    """

    flux: Scalar | None = None
    pressure: Scalar | None = None
    leakance: Scalar | None = None
    rate: Real | None = None
    within: str | None = None
    of: str | None = None
    over: str | None = None
    storage: Real | None = None
    initial: Real | None = None
    only: Literal["in", "out"] | None = None
    bed: Scalar | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        given = [key for key in ("flux", "pressure", "rate") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"'{given[0]}' and '{given[1]}' conflict. Keep one of them")
        if self.leakance is not None and self.pressure is None:
            raise ValueError("'leakance' needs 'pressure', the pressure outside")
        if self.of is not None and self.within is None:
            raise ValueError("'of' needs 'within', the shape that picks a part of it")
        if self.over is not None and (self.leakance is None or self.within is not None):
            raise ValueError("'over' needs 'pressure' and 'leakance', and goes without 'within'")
        if self.only is not None and self.pressure is None:
            raise ValueError("'only' needs 'pressure', the pressure outside")
        if self.bed is not None and self.leakance is None:
            raise ValueError("'bed' needs 'leakance' and 'pressure'")
        if self.storage is not None and self.rate is None:
            raise ValueError("'storage' is a well's, and needs 'rate', which may be 0")
        if self.initial is not None and self.storage is None:
            raise ValueError("'initial' needs 'storage', or the well follows the rock at once")
        return self


class Barrier(Table):
    """A line or a surface that nothing crosses or, with a leakance, u·n = leakance × the drop."""

    leakance: Scalar | None = None


class Region(Table):
    """The material inside a shape or a group of cells."""

    permeability: Tensor | None = None
    source: Scalar | None = None
    exact_pressure: Scalar | None = None
    priority: Real | None = None
    porosity: Scalar | None = None
    storage: Scalar | None = None
    base: Scalar | None = None
    top: Scalar | None = None
    specific_yield: Scalar | None = None
    soil: AnySoil | None = None


# The keys that a region takes from [flow], unless it gives them.
MATERIAL_KEYS = tuple(key for key in Region.model_fields if key in Flow.model_fields)


class Exact(Table):
    """A known solution, from which the source and the fluxes are derived."""

    pressure: Scalar


class Periodic(Table):
    """The rectangle or box that repeats, along `axes` such as "xy", under a mean `gradient`."""

    cell: str
    axes: str | None = None
    gradient: Point | None = None


class Method(Table):
    """The discretization and its solver."""

    degree: Annotated[Whole, Field(ge=1, le=100)] = 2
    taylor_order: Annotated[Whole, Field(ge=0)] | None = None
    correction: StrictBool = True
    scheme: Literal["penalty", "multiplier"] = "penalty"
    element: Literal["BDM", "RT"] = "BDM"
    tolerance: Real | None = None
    solver: Literal["auto", "monolithic", "condensed", "multigrid"] = "auto"
    accuracy: Real | None = None

    @property
    def order(self) -> int:
        """The Taylor order m in force."""
        return self.degree if self.taylor_order is None else self.taylor_order

    @model_validator(mode="after")
    def _order_within_degree(self) -> Self:
        if self.order > self.degree:
            raise ValueError(f"taylor_order = {self.order} is above degree = {self.degree}")
        return self


class Output(Table):
    """What to report and write."""

    probes: list[Point] = Field(default_factory=list)
    fields: StrictBool = True
    plots: StrictBool = True
    estimates: StrictBool = True


class Case(Table):
    """A problem and how to solve it. Each table may be given as an object or as a dict."""

    title: Annotated[str, Field(coerce_numbers_to_str=True)] = ""
    crs: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    domain: str | None = None
    parameters: dict[str, Real] = Field(default_factory=dict)
    shape: dict[str, Annotated[AnyShape, Field(discriminator="type")]] = Field(default_factory=dict)
    grid: dict[str, Grid] = Field(default_factory=dict)
    mesh: Mesh = Field(default_factory=Mesh)
    flow: Flow = Field(default_factory=Flow)
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    barrier: dict[str, Barrier] = Field(default_factory=dict)
    region: dict[str, Region] = Field(default_factory=dict)
    path: dict[str, paths.Path] = Field(default_factory=dict)
    profile: dict[str, paths.Profile] = Field(default_factory=dict)
    exact: Exact | None = None
    time: Time | None = None
    series: dict[str, Series] = Field(default_factory=dict)
    periodic: Periodic | None = None
    method: Method = Field(default_factory=Method)
    output: Output = Field(default_factory=Output)

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.domain is not None and self.mesh.file is not None:
            raise ValueError("'domain' and 'mesh.file' conflict. Keep one of them")
        return self

    @model_validator(mode="after")
    def _bars_for_accuracy(self) -> Self:
        if self.method.accuracy is not None and not self.output.estimates:
            raise ValueError("'method.accuracy' needs the error bars. Drop 'output.estimates'")
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with keys changed, as in `case.replace({"method.degree": 3})`.

        A value of None removes the key.
        """
        changed = Case(**with_changes(as_tables(self), changes))
        changed._reading = self._reading
        return changed


def files_of(case: Case) -> dict[str, Path]:
    """The files that a case reads, by key."""
    tables: dict[str, Table] = {"mesh": case.mesh} | {
        f'shape."{name}"': shape for name, shape in case.shape.items()
    }
    tables |= {f'grid."{name}"': grid for name, grid in case.grid.items()}
    tables |= {f'series."{name}"': series for name, series in case.series.items()}
    named = {f"{key}.file": getattr(table, "file", None) for key, table in tables.items()}
    return {key: Path(file) for key, file in named.items() if file is not None}


def as_tables(value: Any, defaults: bool = False) -> Any:
    """A case as nested dicts and lists, with the keys that it names, or with `defaults` all."""
    if isinstance(value, BaseModel):
        named = value.model_fields_set | {"type"}
        value = {key_of(key): item for key, item in value if defaults or key in named}
    if isinstance(value, dict):
        return {key: as_tables(item, defaults) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_tables(item, defaults) for item in value]
    return value


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested dicts with dotted keys set. A part of a key may be in quotes."""
    result = as_tables(dict(tables))
    for key, value in changes.items():
        *path, last = (part.strip().strip("\"'") for part in _KEY_PART.findall(key) or [""])
        table = result
        for depth, word in enumerate(path, start=1):
            table = table.setdefault(word, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {'.'.join(path[:depth])} is a value. Set all of it.")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = as_tables(value)
    return dict(result)
