"""A level's figures. The records' names and keys are those of summary.json."""

from dataclasses import dataclass, field
from typing import Any

type Errors = dict[str, float]  # norms by their names; none without an exact solution
type Bar = float | None  # None for a figure that does not converge
type Row = dict[str, Any]  # by the keys of a section's quantities, in `quantities`
type Orders = dict[str, float | None]

TIME, STAGNANT, DRY = "time", "stagnant", "dry"  # why a path stops, if not at a boundary


@dataclass(frozen=True)
class Balance:
    """The totals over the true domain, and their difference over all that flows."""

    source: float
    outflow: float
    defect: float
    stored: float = 0.0  # the rate at which storage fills


@dataclass(frozen=True)
class CellFigures:
    """What goes with a periodic cell's permeability."""

    axes: str  # of its rows and columns
    principal_values: list[float]  # the largest first
    principal_directions: list[list[float]]
    open_fraction: float  # the share of the cell that is not solid


@dataclass(frozen=True)
class PathFigures:
    """One particle's way, and the boundary's name or the other reason that ended it."""

    start: list[float]
    end: list[float]
    time: float
    length: float
    stop: str


@dataclass(frozen=True)
class ProfilePoint:
    """The solution at a distance along a line; None outside the domain."""

    distance: float
    point: list[float]
    pressure: float | None
    velocity: list[float] | None


@dataclass(frozen=True)
class PathBars:
    """The error bars of a path's figures."""

    time: Bar
    length: Bar


@dataclass(frozen=True)
class Estimates:
    """Error bars in the figures' own units, and the largest relative one."""

    overall: Bar
    boundaries: dict[str, Row] = field(default_factory=dict)
    barriers: dict[str, Row] = field(default_factory=dict)
    probes: list[Row] = field(default_factory=list)
    permeability: list[list[Bar]] = field(default_factory=list)
    paths: dict[str, list[PathBars]] = field(default_factory=dict)
    times: list[dict[str, Any]] = field(default_factory=list)  # with the first three at each


@dataclass(frozen=True)
class SolverFigures:
    """How the linear systems were solved, and how many steps a nonlinear case has taken."""

    name: str
    iterations: int
    residual: float
    newton_steps: int = 0
    time_steps: int = 0


@dataclass(frozen=True)
class Seconds:
    """The wall time of each stage, on the slowest rank."""

    mesh: float
    compile: float
    solve: float
    evaluate: float
    paths: float = 0.0
    estimate: float = 0.0
    output: float = 0.0


@dataclass(frozen=True, kw_only=True)
class LevelFigures:
    """All that is reported of one mesh."""

    h: float
    dimension: int
    cells: int
    unknowns: int
    boundaries: dict[str, Row] = field(default_factory=dict)
    barriers: dict[str, Row] = field(default_factory=dict)
    balance: Balance
    probes: list[Row] = field(default_factory=list)
    paths: dict[str, list[PathFigures]]
    profiles: dict[str, list[ProfilePoint]]
    errors: Errors
    orders: Orders
    solver: SolverFigures
    seconds: Seconds
    peak_memory_mb: int
    warnings: list[str]
    estimates: Estimates | None = None
    permeability: list[list[float]] | None = None  # of a periodic cell
    periodic: CellFigures | None = None
    given: dict[str, Any] = field(default_factory=dict)  # stated by the case, and met
    # In a transient case: each `time`, with its `boundaries`, `barriers`, `probes`, `profiles`,
    # `balance` and `given`. The level's own are those of the last.
    times: list[dict[str, Any]] = field(default_factory=list)

    @property
    def overall(self) -> Bar:
        """The largest relative bar, if there is one."""
        return None if self.estimates is None else self.estimates.overall
