"""Random problems whose answers are known in closed form, for testing the error bars."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.random import Generator

import curved_darcy as cd
from groundwork.arrays import Floats

type Tables = dict[str, Any]
type Answers = dict[str, float]  # by their dotted paths in a level of summary.json

GAUSS_POINTS = 400  # on each curve, for integrals of closed forms


@dataclass(frozen=True)
class Known:
    """A problem, and some of its figures."""

    family: str
    case: cd.Case
    answers: Answers


def _ball(center: list[float], radius: float) -> Tables:
    return {"type": "circle" if len(center) == 2 else "sphere", "center": center, "radius": radius}


def _either[T](random: Generator, *choices: T) -> T:
    return choices[random.integers(len(choices))]


def _contrast(random: Generator, most: float) -> float:
    return float(most ** random.uniform(-1, 1))


def _at_probes(points: Floats, pressures: Floats, velocities: Floats | None = None) -> Answers:
    answers = {f"probes.{i}.pressure": float(pressures[i]) for i in range(len(points))}
    for index in np.ndindex(*points.shape) if velocities is not None else ():
        answers[f"probes.{index[0]}.velocity.{index[1]}"] = float(np.asarray(velocities)[index])
    return answers


def smooth(random: Generator) -> tuple[Tables, Answers]:
    """A chosen pressure in a varying tensor, between a lobed rim and an elliptic hole."""
    x, y, t = sympy.symbols("x y t")
    a, b, c, d = random.uniform(-2.5, 2.5, 4)
    pressure = sympy.sin(a * x + b * y + 1) * sympy.exp(c * x / 3) + d * x * y / 3
    varying = _either(random, sympy.Integer(1), sympy.exp(sympy.sin(2 * x + y)))
    skew = _either(random, 0, random.uniform(-0.6, 0.6))
    tensor = varying * sympy.Matrix([[_either(random, 1, 5), skew], [skew, 1]])
    velocity = -tensor @ sympy.Matrix([pressure.diff(x), pressure.diff(y)])
    flow = sympy.lambdify((x, y), [pressure, *velocity])
    radius = 1 + random.uniform(0, 0.18) * sympy.cos(int(random.integers(2, 5)) * t)
    wide, high = random.uniform(0.15, 0.35, 2)
    curves = {
        "rim": (radius * sympy.cos(t), radius * sympy.sin(t)),
        "hole": (wide * sympy.cos(t) + 0.1, -high * sympy.sin(t)),
    }
    keys = _either(random, ("pressure", "flux"), ("flux", "pressure"), ("pressure", "pressure"))
    angles, r = random.uniform(0, 2 * np.pi, 2), random.uniform(0.5, 0.8, 2)
    probes = np.column_stack([r * np.cos(angles), r * np.sin(angles)])
    p, *u = flow(*probes.T)
    answers = _at_probes(probes, p, np.transpose(u))
    for (name, (cx, cy)), key in zip(curves.items(), keys, strict=True):
        curve = sympy.lambdify(t, [cx, cy, cx.diff(t), cy.diff(t)])
        px, py, dx, dy = curve(np.linspace(0, 2 * np.pi, GAUSS_POINTS, endpoint=False))
        p, ux, uy = flow(px, py)
        if key == "pressure":
            answers[f"boundaries.{name}.outflow"] = 2 * np.pi * np.mean(ux * dy - uy * dx)
        else:
            answers[f"boundaries.{name}.mean_pressure"] = np.average(p, weights=np.hypot(dx, dy))
    return {
        "domain": "rim - hole",
        "shape": {
            name: {"type": "curve", "x": str(cx), "y": str(cy), "t": [0, "2*pi"]}
            for name, (cx, cy) in curves.items()
        },
        "flow": {"permeability": [[str(entry) for entry in row] for row in tensor.tolist()]},
        "exact": {"pressure": str(pressure)},
        "boundary": {name: {key: "exact"} for name, key in zip(curves, keys, strict=True)},
        "output": {"probes": probes.tolist()},
    }, answers


def corner(random: Generator) -> tuple[Tables, Answers]:
    """r^α cos αθ in a disk with a wedge cut out, whose faces are sealed or drained."""
    half = random.uniform(0.55, 0.95) * np.pi  # of the angle that is left
    drained = _either(random, True, False)
    alpha, wave = np.pi / (2 * half), "cos" if drained else "sin"
    tip = [
        [0, 0],
        [9 * np.cos(half), 9 * np.sin(half)],
        [-12, 0],
        [9 * np.cos(half), -9 * np.sin(half)],
    ]
    r, angles = 10 ** random.uniform(-1.7, -0.1, 2), random.uniform(-0.95, 0.95, 2) * half
    z = r * np.exp(1j * angles)
    potential, slope = (f if drained else -1j * f for f in (z**alpha, alpha * z ** (alpha - 1)))
    probes = np.column_stack([z.real, z.imag])
    answers = _at_probes(
        probes, np.asarray(potential.real, float), np.column_stack([-slope.real, slope.imag])
    )
    answers |= (
        {"boundaries.wedge.outflow": 2.0} if drained else {"boundaries.wedge.mean_pressure": 0}
    )
    on_rim = f"{wave}({alpha}*atan2(y, x))"
    rim = (
        {"flux": f"-{alpha}*{on_rim}"}
        if drained and random.random() < 0.5
        else {"pressure": on_rim}
    )
    return {
        "domain": "rim - wedge",
        "shape": {"rim": _ball([0, 0], 1), "wedge": {"type": "polygon", "points": tip}},
        "boundary": {"rim": rim, "wedge": {"pressure": 0} if drained else {}},
        "output": {"probes": probes.tolist()},
    }, answers


def _square(dim: int = 2) -> Tables:
    kind = "rectangle" if dim == 2 else "box"
    return {
        "domain": "cell",
        "shape": {"cell": {"type": kind, "min": [-1] * dim, "max": [1] * dim}},
        "boundary": {"cell_left": {"pressure": 1}, "cell_right": {"pressure": 0}},
    }


def checkerboard(random: Generator) -> tuple[Tables, Answers]:
    """Four squares of two materials. By duality the flow is their geometric mean."""
    tables, contrast = _square(), _contrast(random, 100)
    for name, low in (("a", -1), ("b", 0)):
        tables["shape"][name] = {"type": "rectangle", "min": [low] * 2, "max": [low + 1] * 2}
    tables["region"] = {name: {"permeability": contrast} for name in "ab"}
    return tables, {"boundaries.cell_right.outflow": contrast**0.5}


def layer(random: Generator) -> tuple[Tables, Answers]:
    """A layer that a formula gives, along the flow or across it."""
    contrast, axis = _contrast(random, 100), _either(random, "x", "y")
    middle, width = random.uniform(-0.5, 0.5), 10 ** random.uniform(-1.7, -0.3)
    inside = f"(1 + sign({width / 2} - abs({axis} - {middle})))/2"
    share = width / 2
    flow = 1 - share + share * contrast if axis == "y" else 1 / (1 - share + share / contrast)
    tables = _square() | {"flow": {"permeability": f"1 + {contrast - 1}*{inside}"}}
    return tables, {"boundaries.cell_right.outflow": flow}


def recharge(random: Generator) -> tuple[Tables, Answers]:
    """A source within a small circle, by a formula, or a peak that falls off smoothly."""
    center, size = random.uniform(-0.3, 0.3, 2), 10 ** random.uniform(-1.6, -1)
    r = f"hypot(x - {center[0]}, y - {center[1]})"
    source = _either(random, f"(1 + sign({size} - {r}))/2", f"exp(-({r}/{size})^2)")
    z, source_at = 0.9 * np.exp(2j * np.pi * random.random()), complex(*center)
    total = np.pi * size**2
    pressure = total / (2 * np.pi) * np.log(abs((1 - z * source_at.conjugate()) / (z - source_at)))
    return {
        "domain": "rim",
        "shape": {"rim": _ball([0, 0], 1)},
        "flow": {"source": source},
        "boundary": {"rim": {"pressure": 0}},
        "output": {"probes": [[z.real, z.imag]]},
    }, {"boundaries.rim.outflow": total, "probes.0.pressure": pressure}


def _skin(random: Generator, dim: int) -> tuple[Tables, Answers]:
    """A well with a skin, within a leaky or a drained rim. Their resistances are in series."""
    well, skin = (10 ** random.uniform(-2.5, -0.6), 0.55) if dim == 2 else (0.3, 0.65)
    contrast = _either(random, 1.0, _contrast(random, 100))
    leakance = _either(random, math.inf, _contrast(random, 10))

    def resistance(inner: float, outer: float) -> float:
        return (
            math.log(outer / inner) / (2 * np.pi)
            if dim == 2
            else (1 / inner - 1 / outer) / (4 * np.pi)
        )

    def area(radius: float) -> float:
        return 2 * np.pi * radius if dim == 2 else 4 * np.pi * radius**2

    whole = resistance(well, skin) / contrast + resistance(skin, 1) + 1 / (leakance * area(1))
    condition: Tables = _either(
        random, {"rate": -1}, {"flux": -1 / area(well)}, {"pressure": whole}
    )
    tables: Tables = {
        "domain": "rim - well",
        "shape": {"rim": _ball([0] * dim, 1), "well": _ball([0] * dim, well)},
        "boundary": {"well": condition, "rim": {"pressure": 0}},
    }
    if leakance < math.inf:
        tables["boundary"]["rim"]["leakance"] = leakance
    if contrast != 1:
        tables["shape"]["skin"] = _ball([0] * dim, skin)
        tables["region"] = {"skin": {"permeability": contrast}}
    answers = {"boundaries.rim.outflow": 1.0}
    return tables, answers | (
        {} if "pressure" in condition else {"boundaries.well.mean_pressure": whole}
    )


def well(random: Generator) -> tuple[Tables, Answers]:
    """A round well with a skin."""
    return _skin(random, 2)


def cavity(random: Generator) -> tuple[Tables, Answers]:
    """A spherical well with a skin."""
    return _skin(random, 3)


def anisotropic(random: Generator) -> tuple[Tables, Answers]:
    """A well and a rim that become confocal ellipses where the rock is isotropic."""
    ratio, radius = 10 ** random.uniform(0, 2), random.uniform(0.03, 0.2)
    across = math.sqrt(1 / ratio + radius**2 - radius**2 / ratio)
    growth = (1 / math.sqrt(ratio) + across) / (radius / math.sqrt(ratio) + radius)
    return {
        "domain": "rim - well",
        "shape": {
            "rim": {"type": "ellipse", "center": [0, 0], "radii": [1, across]},
            "well": _ball([0, 0], radius),
        },
        "flow": {"permeability": [[ratio, 0], [0, 1]]},
        "boundary": {"rim": {"pressure": 0}, "well": {"rate": -1}},
    }, {"boundaries.well.mean_pressure": math.log(growth) / (2 * np.pi * math.sqrt(ratio))}


def sealed(random: Generator) -> tuple[Tables, Answers]:
    """A disk with flux data alone, under gravity. Its pressure has zero mean."""
    n, gravity = int(random.integers(2, 6)), _either(random, 0, -3)
    z = random.uniform(0.2, 0.95) * np.exp(2j * np.pi * random.random())
    pressure = abs(z) ** 4 - 1 / 3 + (z**n).real + gravity * z.imag
    return {
        "domain": "rim",
        "shape": {"rim": _ball([0, 0], 1)},
        "flow": {"source": "-16*(x^2 + y^2)", "body_force": [0, gravity]},
        "boundary": {"rim": {"flux": f"-4 - {n}*cos({n}*atan2(y, x))"}},
        "output": {"probes": [[z.real, z.imag]]},
    }, {"boundaries.rim.mean_pressure": 2 / 3, "probes.0.pressure": pressure}


def edge(random: Generator) -> tuple[Tables, Answers]:
    """An L of three cubes, end to end. Its resistance is that of the plane L: 2.5585231423."""
    depth = random.uniform(0.5, 1)
    return {
        "domain": "a | b",
        "shape": {
            "a": {"type": "box", "min": [-1, -1, 0], "max": [1, 0, depth]},
            "b": {"type": "box", "min": [-1, -1, 0], "max": [0, 1, depth]},
        },
        "boundary": {"a_right": {"pressure": 1}, "b_back": {"pressure": 0}},
    }, {"boundaries.b_back.outflow": depth / 2.5585231423}


FAMILIES: list[Callable[[Generator], tuple[Tables, Answers]]] = [
    *(smooth, corner, well, layer, checkerboard, smooth, corner),
    *(recharge, anisotropic, sealed, cavity, edge),
]


def _method(random: Generator, dim: int) -> Tables:
    degree = int(random.integers(1, 5 if dim == 2 else 3))
    method = {"degree": degree, "scheme": _either(random, "penalty", "multiplier")}
    oddities: list[Tables] = [
        {"element": "RT"},
        {"correction": False},
        {"taylor_order": int(random.integers(degree))},
        {"solver": "multigrid", "tolerance": 1e-4},
    ]
    return method | (_either(random, *oddities) if random.random() < 0.4 else {})


def draw(seed: int) -> Known:
    """A problem of the next family, on a coarse mesh, with a random method."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    tables, answers = family(random)
    dim = 3 if family in (cavity, edge) else 2
    mesh = {"size": random.uniform(0.12, 0.6), "per_circle": random.uniform(10, 24)}
    if dim == 3:
        mesh = {"size": random.uniform(0.35, 0.6), "per_circle": random.uniform(10, 13)}
    case = cd.Case(**tables, mesh=mesh, method=_method(random, dim))  # type: ignore[arg-type]
    return Known(family.__name__, case, answers)
