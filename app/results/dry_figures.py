"""The pressures that lie in dry ground. They are the film's, and tell nothing of the water."""

import numpy as np

from app.results.evaluation import Evaluated, with_whole_pressure
from app.results.moisture import Moisture, wet_margin
from groundwork.arrays import Mask, sum_by
from groundwork.errors import counted, place
from groundwork.parallel import together, total


def _moisture(solution: Evaluated) -> Moisture | None:
    if not solution.problem.physics.laws:
        return None
    _, lifted = with_whole_pressure(solution.problem, solution.fields, solution.lifted)
    return Moisture.of(solution.problem, lifted)


def dry_probes(solution: Evaluated) -> Mask:
    """Collective."""
    if (moisture := _moisture(solution)) is None:
        return np.zeros(len(solution.pressures), dtype=bool)
    return moisture.sample(wet_margin, solution.probes.points, solution.probes.cells, 1) < 0


def dry_boundaries(solution: Evaluated) -> Mask:
    """The boundaries, lines and areas that are dry in some part. Collective."""
    problem, sides = solution.problem, solution.problem.mesh.sides
    if (moisture := _moisture(solution)) is None:
        return np.zeros(len(problem.named), dtype=bool)
    with together(problem.comm):
        on_sides = moisture.read(
            wet_margin, sides.cell, problem.element.facet_points[sides.facet], 1
        )
        counts = sum_by(
            problem.walls.name + 1,
            (on_sides < 0).sum(axis=1, dtype=float),
            len(problem.conditions) + 1,
        )[1:]
        for area in problem.areas:
            inside = moisture.read(
                wet_margin, np.flatnonzero(area.inside), problem.element.cell_rule[0], 1
            )
            counts = np.append(counts, (inside < 0).sum())
    return total(problem.comm, counts) > 0


def dry_warnings(solution: Evaluated) -> list[str]:
    """Collective."""
    if not len(dry := solution.probes.points[dry_probes(solution)]):
        return []
    return [
        f"Dry ground holds {counted(len(dry), 'probe')}, as at {place(dry[0])}. A pressure there "
        "tells only that it is dry, and does not count in the overall bar."
    ]
