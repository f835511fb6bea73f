"""Seeded random dams and unconfined aquifers, which test how robust the iteration is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import curved_darcy as cd
from benchmarks.known import Tables, ball


def _polygon(*points: tuple[float, float]) -> Tables:
    return {"type": "polygon", "points": [[float(x), float(y)] for x, y in points]}


def dam(seed: int) -> cd.Case:
    """An embankment, with any of a core, a toe drain, a tailwater, layering and a soil curve."""
    random = np.random.default_rng([1, seed])
    height, (upstream, downstream) = random.uniform(5, 40), random.uniform(0.5, 3.5, 2)
    left, crest = upstream * height, random.uniform(0.2, 0.6) * height
    middle, toe = left + crest / 2, left + crest + downstream * height
    pool = height * random.uniform(0.6, 0.95)
    tail = height * random.uniform(0.05, 0.25) * (random.random() < 0.4)
    fill, waterline = 10 ** random.uniform(-7, -4), (toe - downstream * tail, tail)
    soil: Any = "sharp"
    if random.random() < 0.35:
        soil = {"alpha": 10 ** random.uniform(-0.5, 1), "n": random.uniform(1.2, 3)}
    shapes = {
        "dam": _polygon((0, 0), (toe, 0), (left + crest, height), (left, height)),
        "lake": _polygon((0, 0), (middle, pool), (-1, pool)),
        "air": _polygon(
            waterline,
            (toe + 1, tail),
            (toe + 1, height),
            (left + crest, height),
            (middle, height / 2),
        ),
    }
    open_air = {"pressure": "y", "only": "out"}
    boundaries: Tables = {
        "reservoir": {"within": "lake", "pressure": pool},
        "face": {"within": "air", **open_air},
    }
    if tail:
        shapes["pond"] = _polygon((toe, 0), (toe + 1, tail), (waterline[0] - crest, tail))
        boundaries["tailwater"] = {"within": "pond", "pressure": tail}
    elif random.random() < 0.6:
        end = toe - random.uniform(0.1, 0.4) * downstream * height
        shapes["blanket"] = _polygon((end, 0), (end, -1), (toe, -1), (toe, 0), (end + 0.1, 0.01))
        boundaries["drain"] = {"within": "blanket", **open_air}
    regions: Tables = {}
    if random.random() < 0.6:
        foot, top = random.uniform(0.15, 0.4) * height, 0.3 * crest
        shapes["core"] = _polygon(
            (middle - foot, 0), (middle + foot, 0), (middle + top, height), (middle - top, height)
        )
        regions["core"] = {"permeability": fill * 10 ** random.uniform(-4, -0.5)}
    ratio = 1 if random.random() < 0.6 else random.uniform(2, 10)
    flow = {"permeability": fill if ratio == 1 else [[fill * ratio, 0], [0, fill]], "soil": soil}
    tables: Tables = {"shape": shapes, "flow": flow, "region": regions, "boundary": boundaries}
    return cd.Case(domain="dam", **tables)


def aquifer(seed: int) -> cd.Case:
    """An island on a rough base that may stand dry, with any of a zone, drains and a pit."""
    random = np.random.default_rng([2, seed])
    radius, level, k = 1000.0, random.uniform(5, 30), 10 ** random.uniform(-0.5, 1.5)
    waves = [
        f"{random.uniform(0, 0.4) * level:.4g}"
        f"*sin({a:.4g}*x + {b:.4g}*y + {random.uniform(0, 6):.3g})"
        for a, b in random.normal(0, 4 / radius, (3, 2))
    ]
    base = " + ".join([f"{random.uniform(0, 0.8) * level / radius:.4g}*x", *waves])
    recharge = 10 ** random.uniform(-2, 0) * k * (level / radius) ** 2 * (random.random() < 0.75)
    flow = {"permeability": k, "base": base, "source": recharge}
    if random.random() < 0.3:
        flow["top"] = f"{base} + {random.uniform(0.6, 1.3) * level:.4g}"

    def disk(size: float) -> Tables:
        return ball(random.uniform(-400, 400, 2).tolist(), size)

    sea = f"{level:.4g} + {random.uniform(0, 0.3) * level / radius:.4g}*y"
    shapes, domain = {"coast": ball([0, 0], radius)}, "coast"
    boundaries: Tables = {"coast": {"pressure": sea}}
    regions: Tables = {}
    if random.random() < 0.5:
        shapes["zone"] = disk(random.uniform(100, 350))
        regions["zone"] = {"permeability": k * 10 ** random.uniform(-4, 2)}
    if random.random() < 0.4:
        shapes["field"], leakance = (
            disk(random.uniform(100, 350)),
            k * level / 10 ** random.uniform(3, 5),
        )
        boundaries["drains"] = {
            "over": "field",
            "pressure": 0.9 * level,
            "leakance": leakance,
            "only": "out",
        }
    if random.random() < 0.5:
        shapes["pit"], domain = disk(10 ** random.uniform(0, 1.7)), "coast - pit"
        boundaries["pit"] = {"pressure": random.uniform(0.1, 0.8) * level, "only": "out"}
    tables: Tables = {"shape": shapes, "flow": flow, "region": regions, "boundary": boundaries}
    return cd.Case(domain=domain, **tables)


@dataclass(frozen=True)
class Outcome:
    """What the defaults make of a case."""

    steps: int
    bar: float
    agrees: bool  # whether every outflow's bar reaches the value on a mesh of half the size


def outcome(case: cd.Case) -> Outcome | None:
    """None if the case is not solved."""
    try:
        solution = cd.solve(case)
    except cd.DarcyError:
        return None
    try:
        finer = cd.solve(case.replace({"mesh.refine": 1, "output.estimates": False})).boundaries
    except cd.DarcyError:
        finer = dict.fromkeys(solution.boundaries, {"outflow": math.nan})  # noqa: RUF024
    bars, flow = (
        solution.estimates["boundaries"],
        sum(own["entering"] + own["leaving"] for own in solution.boundaries.values()),
    )
    agrees = all(
        abs(own["outflow"] - finer[name]["outflow"])
        <= (bars[name]["outflow"] or math.inf) + 1e-9 * flow
        for name, own in solution.boundaries.items()
    )
    steps = solution.summary["levels"][0]["solver"]["newton_steps"]
    return Outcome(steps, solution.estimates["overall"] or math.inf, agrees)
