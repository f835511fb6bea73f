"""Find where the film is *strained*: forced to carry a flow, however thin it gets.

Recharge behind a dry ridge is an example. The film lets it through, at a drop of pressure that
grows as the film narrows, until the water stands high enough to spill over. Before that, the
solution is far from its limit, though it may hardly depend on the film's width.
"""

import numpy as np

from app.discrete.derivative import law_pressure
from app.nonlinear.linearization import Linearization
from app.nonlinear.state import State
from app.nonlinear.water_table import dry_depths
from groundwork.arrays import Floats, length
from groundwork.parallel import together

UNMOVED = 0.3  # of the change that a velocity has where the film is free
LEAST_DROP = 1e-10  # of the depth: a smaller drop of pressure across a cell is rounding


def strained_depths(
    linearization: Linearization, old: State, new: State, widths: tuple[float, float]
) -> Floats:
    """The mean depth of the water in the strained cells; elsewhere 0. Collective.

    The two states have films of two widths, the thinner last.
    """
    problem, ratio = linearization.problem, widths[1] / widths[0]
    lifted = law_pressure(np.ones(problem.mesh.count, dtype=bool), new.lifted, new.pressure)
    depths = dry_depths(problem, linearization.points, lifted, widths[1])
    with together(problem.comm), np.errstate(all="ignore"):
        before, after = (
            linearization.resistance(state.lifted[:, :1], width).mean(axis=1)
            for state, width in zip((old, new), widths, strict=True)
        )
    speed, change = length(new.velocity[:, :, 0]), length((new - old).velocity[:, :, 0])
    forced = (change < UNMOVED * (1 / ratio**2 - 1) * ratio * speed) & (ratio * after > before)
    forced &= after * speed * problem.mesh.diameters > LEAST_DROP * depths.max(axis=1)
    forced &= depths.all(axis=1)  # beside a front, the flow has another way to go
    # Rain on an aquifer wets it, whatever else passes through the film.
    in_plan = np.array([own.is_aquifer for own in problem.physics.laws])[problem.mesh.region]
    return depths.mean(axis=1) * (forced | in_plan & (problem.cells.source[:, 0] > 0))
