"""Random nonlinear problems whose answers are known in closed form, for testing the error bars."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import curved_darcy as cd
from benchmarks.known import Answers, Known, Tables, ball, either


def _box(low: list[float], high: list[float]) -> Tables:
    return {"type": "rectangle", "min": low, "max": high}


def kirchhoff(random: Generator) -> tuple[Tables, Answers]:
    """K = exp(a p) round a well. Its integral over p is harmonic."""
    a, well, r = (
        random.uniform(0.5, 3) * either(random, -1, 1),
        random.uniform(0.05, 0.4),
        random.uniform(0.5, 0.9),
    )
    rise = math.expm1(a) / a
    return {
        "domain": "rim - well",
        "shape": {"rim": ball([0, 0], 1), "well": ball([0, 0], well)},
        "flow": {"permeability": f"exp({a}*p)"},
        "boundary": {"rim": {"pressure": 1}, "well": {"pressure": 0}},
        "output": {"probes": [[0.6 * r, 0.8 * r]]},
    }, {
        "boundaries.well.outflow": -2 * math.pi * rise / math.log(well),
        "probes.0.pressure": math.log1p(a * rise * (1 - math.log(r) / math.log(well))) / a,
    }


def dupuit(random: Generator) -> tuple[Tables, Answers]:
    """A pumped well in an aquifer that may be confined far from it, by Girinskii's potential."""
    top, well, low = (
        either(random, 2, random.uniform(0.6, 0.95)),
        random.uniform(0.01, 0.2),
        random.uniform(0.1, 0.5),
    )
    r, far = random.uniform(0.3, 0.9), 0.5 if top > 1 else top - top**2 / 2
    rate = -2 * math.pi * (far - low**2 / 2) / math.log(well)
    potential = far + rate * math.log(r) / (2 * math.pi)
    head = math.sqrt(2 * potential) if potential < top**2 / 2 else potential / top + top / 2
    return {
        "domain": "rim - well",
        "shape": {"rim": ball([0, 0], 1), "well": ball([0, 0], well)},
        "flow": {"base": 0, "top": top},
        "boundary": {"rim": {"pressure": 1}, "well": {"rate": rate}},
        "output": {"probes": [[0.6 * r, 0.8 * r]]},
    }, {"boundaries.well.mean_pressure": low, "probes.0.pressure": head}


def valley(random: Generator) -> tuple[Tables, Answers]:
    """Uniform flow down a valley of parabolic section, whose banks are dry."""
    slope, depth, half = (
        random.uniform(0.02, 0.3),
        random.uniform(0.1, 0.4),
        random.uniform(0.4, 0.9),
    )
    head = {"pressure": f"{depth} - {slope}*x"}
    return {
        "domain": "land",
        "shape": {"land": _box([0, -1], [2, 1])},
        "flow": {"base": f"{depth / half**2}*y^2 - {slope}*x"},
        "boundary": {"land_left": head, "land_right": head},
    }, {"boundaries.land_right.outflow": slope * 4 / 3 * depth * half}


def charny(random: Generator) -> tuple[Tables, Answers]:
    """A dam with upright faces and an upright core. Dupuit's formula is exact for its flow."""
    width, tail, core = (
        random.uniform(0.5, 2),
        random.uniform(0.1, 0.6),
        10 ** random.uniform(-3, 0),
    )
    ends = width * random.uniform([0.2, 0.55], [0.45, 0.8])
    resistance = width + (ends[1] - ends[0]) * (1 / core - 1)
    return {
        "domain": "dam",
        "shape": {
            "dam": _box([0, 0], [width, 1]),
            "core": _box([ends[0], 0], [ends[1], 1]),
            "pool": _box([0, -1], [3, tail]),
        },
        "flow": {"soil": "sharp"},
        "region": {"core": {"permeability": core}},
        "boundary": {
            "dam_left": {"pressure": 1},
            "tail": {"within": "pool", "of": "dam_right", "pressure": tail},
            "dam_right": {"pressure": "y", "only": "out"},
        },
    }, {"boundaries.dam_left.outflow": -(1 - tail**2) / (2 * resistance)}


def signorini(random: Generator) -> tuple[Tables, Answers]:
    """p = -Re (z - c)^1.5, whose seepage face ends at c."""
    c, z = random.uniform(-0.6, 0.6), complex(*random.uniform([-0.8, 0.1], [0.8, 0.9]))
    given = {"pressure": f"-hypot(x - {c}, y)^1.5*cos(1.5*atan2(y, x - {c}))"}
    return {
        "domain": "box",
        "shape": {"box": _box([-1, 0], [1, 1])},
        "boundary": {f"box_{side}": given for side in ("left", "right", "top")}
        | {"box_bottom": {"pressure": 0, "only": "out"}},
        "output": {"probes": [[z.real, z.imag]]},
    }, {
        "boundaries.box_bottom.outflow": (1 + c) ** 1.5,
        "probes.0.pressure": -((z - c) ** 1.5).real,
    }


def drains(random: Generator) -> tuple[Tables, Answers]:
    """Recharge on a strip with a ditch at one end, and drains that run where the head is high."""
    level, decay = random.uniform(0.2, 1.5), random.uniform(1, 6)

    def flow_past(end: float) -> float:
        return math.tanh(decay * end) / decay

    end = brentq(lambda a: flow_past(a) * (2 - a) + (2 - a) ** 2 / 2 - level, 0, 2, xtol=1e-15)
    return {
        "domain": "strip",
        "shape": {"strip": _box([0, 0], [2, 1])},
        "flow": {"source": 1},
        "boundary": {
            "strip_right": {"pressure": 0},
            "drains": {"over": "strip", "pressure": level, "leakance": decay**2, "only": "out"},
        },
        "output": {"probes": [[0, 0.4]]},
    }, {
        "boundaries.drains.outflow": end - flow_past(end),
        "probes.0.pressure": level + (1 - 1 / math.cosh(decay * end)) / decay**2,
    }


def column(random: Generator) -> tuple[Tables, Answers]:
    """Rain on a soil column above a water table, by integrating dψ/dy = q/k - 1."""
    alpha, n, rain = random.uniform(1, 8), random.uniform(1.3, 3), 10 ** random.uniform(-3, -1)

    def slope(_: float, psi: list[float]) -> list[float]:
        m, wet = 1 - 1 / n, 1 / (1 + (alpha * abs(psi[0])) ** n)
        return [rain / (wet ** (m / 2) * (1 - (1 - wet) ** m) ** 2) - 1]

    psi = solve_ivp(slope, (0, 1), [0.0], "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]
    return {
        "domain": "soil",
        "shape": {"soil": _box([0, 0], [0.5, 1])},
        "flow": {"soil": {"alpha": alpha, "n": n}},
        "boundary": {"soil_bottom": {"pressure": 0}, "soil_top": {"flux": -rain}},
    }, {"boundaries.soil_top.mean_pressure": 1 + psi}


def mound(random: Generator) -> tuple[Tables, Answers]:
    """A sinking mound: h = a (t + 1)^(-1/3) - x² / (6 (t + 1)), by Boussinesq's equation."""
    a, time, x = random.uniform(0.3, 1), random.uniform(0.3, 3), random.uniform(0.1, 0.9)
    head = f"{a}*(t + 1)^(-1/3) - x^2/(6*(t + 1))"
    middle, curve = a * (time + 1) ** (-1 / 3), 1 / (6 * (time + 1))
    return {
        "domain": "strip",
        "shape": {"strip": _box([0, 0], [1, 0.5])},
        "flow": {"base": 0, "specific_yield": 1},
        "boundary": {"strip_right": {"pressure": head}},
        "time": {"initial": f"{a} - x^2/6", "at": [time]},
        "output": {"probes": [[x, 0.2]]},
    }, {
        "boundaries.strip_right.outflow": (middle - curve) * curve,
        "probes.0.pressure": middle - curve * x**2,
    }


NONLINEAR: list[Callable[[Generator], tuple[Tables, Answers]]] = [
    *(kirchhoff, dupuit, valley, charny, signorini, drains, column, mound)
]


def draw_nonlinear(seed: int) -> Known:
    """A problem of the next family, on a coarse mesh, with a random method."""
    random, family = np.random.default_rng(seed), NONLINEAR[seed % len(NONLINEAR)]
    tables, answers = family(random)
    mesh = {"size": random.uniform(0.06, 0.25), "per_circle": random.uniform(12, 24)}
    method = {
        "degree": int(random.integers(1, 4)),
        "scheme": either(random, *3 * ["multiplier"], "penalty"),
    }
    return Known(family.__name__, cd.Case(**tables, mesh=mesh, method=method), answers)  # type: ignore[arg-type]
