"""Random problems whose answers are known in closed form, for testing the error bars."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.random import Generator
from scipy.special import ellipk, ellipkm1, ive, kve

import curved_darcy as cd
from groundwork.arrays import Floats

type Tables = dict[str, Any]
type Answers = dict[str, float]  # by their dotted paths in a level of summary.json

GAUSS_POINTS = 400  # on each curve, for integrals of closed forms
TALBOT_POINTS = 26  # more lose to rounding what they gain


@dataclass(frozen=True)
class Known:
    """A problem, and some of its figures."""

    family: str
    case: cd.Case
    answers: Answers


def ball(center: list[float], radius: float) -> Tables:
    return {"type": "circle" if len(center) == 2 else "sphere", "center": center, "radius": radius}


def either[T](random: Generator, *choices: T) -> T:
    return choices[random.integers(len(choices))]


def _contrast(random: Generator, most: float) -> float:
    return float(most ** random.uniform(-1, 1))


def _at_probes(points: Floats, pressures: Floats, velocities: Floats | None = None) -> Answers:
    answers = {f"probes.{i}.pressure": float(pressures[i]) for i in range(len(points))}
    for index in np.ndindex(*velocities.shape) if velocities is not None else ():
        answers[f"probes.{index[0]}.velocity.{index[1]}"] = float(np.asarray(velocities)[index])
    return answers


def smooth(random: Generator) -> tuple[Tables, Answers]:
    """A chosen pressure in a varying tensor, between a lobed rim and an elliptic hole."""
    x, y, t = sympy.symbols("x y t")
    a, b, c, d = random.uniform(-2.5, 2.5, 4)
    pressure = sympy.sin(a * x + b * y + 1) * sympy.exp(c * x / 3) + d * x * y / 3
    varying = either(random, sympy.Integer(1), sympy.exp(sympy.sin(2 * x + y)))
    skew = either(random, 0, random.uniform(-0.6, 0.6))
    tensor = varying * sympy.Matrix([[either(random, 1, 5), skew], [skew, 1]])
    velocity = -tensor @ sympy.Matrix([pressure.diff(x), pressure.diff(y)])
    flow = sympy.lambdify((x, y), [pressure, *velocity])
    radius = 1 + random.uniform(0, 0.18) * sympy.cos(int(random.integers(2, 5)) * t)
    wide, high = random.uniform(0.15, 0.35, 2)
    curves = {
        "rim": (radius * sympy.cos(t), radius * sympy.sin(t)),
        "hole": (wide * sympy.cos(t) + 0.1, -high * sympy.sin(t)),
    }
    keys = either(random, ("pressure", "flux"), ("flux", "pressure"), ("pressure", "pressure"))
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
    drained = either(random, True, False)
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
        "shape": {"rim": ball([0, 0], 1), "wedge": {"type": "polygon", "points": tip}},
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
    contrast, axis = _contrast(random, 100), either(random, "x", "y")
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
    source = either(random, f"(1 + sign({size} - {r}))/2", f"exp(-({r}/{size})^2)")
    z, source_at = 0.9 * np.exp(2j * np.pi * random.random()), complex(*center)
    total = np.pi * size**2
    pressure = total / (2 * np.pi) * np.log(abs((1 - z * source_at.conjugate()) / (z - source_at)))
    return {
        "domain": "rim",
        "shape": {"rim": ball([0, 0], 1)},
        "flow": {"source": source},
        "boundary": {"rim": {"pressure": 0}},
        "output": {"probes": [[z.real, z.imag]]},
    }, {"boundaries.rim.outflow": total, "probes.0.pressure": pressure}


def _skin(random: Generator, dim: int) -> tuple[Tables, Answers]:
    """A well with a skin, within a leaky or a drained rim. Their resistances are in series."""
    well, skin = (10 ** random.uniform(-2.5, -0.6), 0.55) if dim == 2 else (0.3, 0.65)
    contrast = either(random, 1.0, _contrast(random, 100))
    leakance = either(random, math.inf, _contrast(random, 10))

    def resistance(inner: float, outer: float) -> float:
        return (
            math.log(outer / inner) / (2 * np.pi)
            if dim == 2
            else (1 / inner - 1 / outer) / (4 * np.pi)
        )

    def area(radius: float) -> float:
        return 2 * np.pi * radius if dim == 2 else 4 * np.pi * radius**2

    whole = resistance(well, skin) / contrast + resistance(skin, 1) + 1 / (leakance * area(1))
    condition: Tables = either(random, {"rate": -1}, {"flux": -1 / area(well)}, {"pressure": whole})
    tables: Tables = {
        "domain": "rim - well",
        "shape": {"rim": ball([0] * dim, 1), "well": ball([0] * dim, well)},
        "boundary": {"well": condition, "rim": {"pressure": 0}},
    }
    if leakance < math.inf:
        tables["boundary"]["rim"]["leakance"] = leakance
    if contrast != 1:
        tables["shape"]["skin"] = ball([0] * dim, skin)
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
            "well": ball([0, 0], radius),
        },
        "flow": {"permeability": [[ratio, 0], [0, 1]]},
        "boundary": {"rim": {"pressure": 0}, "well": {"rate": -1}},
    }, {"boundaries.well.mean_pressure": math.log(growth) / (2 * np.pi * math.sqrt(ratio))}


def sealed(random: Generator) -> tuple[Tables, Answers]:
    """A disk with flux data alone, under gravity. Its pressure has zero mean."""
    n, gravity = int(random.integers(2, 6)), either(random, 0, -3)
    z = random.uniform(0.2, 0.95) * np.exp(2j * np.pi * random.random())
    pressure = abs(z) ** 4 - 1 / 3 + (z**n).real + gravity * z.imag
    return {
        "domain": "rim",
        "shape": {"rim": ball([0, 0], 1)},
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


def clay(random: Generator) -> tuple[Tables, Answers]:
    """A window into a strip of clay, walled off from sand. The map sin πz opens the strip."""
    width, tightness = random.uniform(0.1, 0.5), 10 ** random.uniform(-12, -2)
    flow = 1 / (4 - math.log(math.sin(np.pi * width / 2)) / np.pi)
    count = either(random, 2, 12)
    z = random.uniform(-0.45, 0.45, count) + 1j * random.uniform(0.02, 1, count)
    stretched = np.sin(np.pi * z) / math.sin(np.pi * width / 2)
    slope = np.cos(np.pi * z) / math.sin(np.pi * width / 2)
    slope *= tightness * flow / (np.sqrt(stretched - 1) * np.sqrt(stretched + 1))
    probes, velocities = (
        np.column_stack([z.real, z.imag]),
        np.column_stack([slope.real, -slope.imag]),
    )
    answers = _at_probes(probes, 1 - flow / np.pi * np.arccosh(stretched).real, velocities[:2])
    return {
        "domain": "ground",
        "shape": {
            "ground": {"type": "rectangle", "min": [-0.5, 0], "max": [1.5, 4]},
            "clay": {"type": "rectangle", "min": [-0.5, 0], "max": [0.5, 4]},
            "wall": {"type": "line", "points": [[0.5, 0], [0.5, 4]]},
            "left": {"type": "rectangle", "min": [-width / 2, -1], "max": [width / 2, 1]},
            "right": {"type": "rectangle", "min": [0.5, -1], "max": [2, 1]},
        },
        "region": {"clay": {"permeability": tightness}},
        "barrier": {"wall": {}},
        "boundary": {
            "window": {"within": "left", "of": "ground_bottom", "pressure": 1},
            "sand": {"within": "right", "of": "ground_bottom", "pressure": "1 + cos(4*pi*x)/2"},
            "ground_top": {"pressure": 0},
        },
        "output": {"probes": probes.tolist()},
    }, answers | {"boundaries.window.outflow": -tightness * flow, "boundaries.sand.outflow": -0.25}


def peak(random: Generator) -> tuple[Tables, Answers]:
    """The source r^-β, which is infinite at a point of a disk, for p = -r^(2-β) / (2-β)²."""
    power, center = random.uniform(0.2, 1.5), complex(*random.uniform(-0.4, 0.4, 2))
    r = f"hypot(x - {center.real}, y - {center.imag})"
    rim = np.exp(2j * np.pi * np.arange(GAUSS_POINTS) / GAUSS_POINTS)
    flux = abs(rim - center) ** (power - 2) * ((rim - center) / rim).real / power
    z = center + 10 ** random.uniform(-2, -0.4, 2) * np.exp(2j * np.pi * random.random(2))
    probes = np.column_stack([z.real, z.imag]).astype(float)
    answers = _at_probes(probes, -(abs(z - center) ** power) / power**2)
    return {
        "domain": "rim",
        "shape": {"rim": ball([0, 0], 1)},
        "flow": {"source": f"{r}^({power - 2})"},
        "boundary": {"rim": {"pressure": f"-{r}^{power}/{power**2}"}},
        "output": {"probes": probes.tolist()},
    }, answers | {"boundaries.rim.outflow": 2 * np.pi * flux.mean()}


def inflow(random: Generator) -> tuple[Tables, Answers]:
    """A flux that is infinite at a corner of a square, or elsewhere along its side."""
    power, where = random.uniform(0.15, 0.8), either(random, -1.0, 0.0, random.uniform(-1, 1))
    flow, tables = ((1 + where) ** power + (1 - where) ** power) / power, _square()
    tables["boundary"]["cell_left"] = {"flux": f"-abs(y - {where})^({power - 1})"}
    return tables, {
        "boundaries.cell_left.outflow": -flow,
        "boundaries.cell_left.mean_pressure": flow,
        "boundaries.cell_right.outflow": flow,
    }


def step(random: Generator) -> tuple[Tables, Answers]:
    """A pressure that jumps along a circle, over a large offset: the harmonic measure of an arc."""
    height, offset = random.uniform(-0.6, 0.6), either(random, 0, 1e5, 1e9)
    z = random.uniform(0.1, 0.95, 3) * np.exp(2j * np.pi * random.random(3))
    start = complex(math.sqrt(1 - height**2), height)
    seen = np.angle((-start.conjugate() - z) / (start - z)) % (2 * np.pi)
    share = seen / np.pi - (np.pi - 2 * math.asin(height)) / (2 * np.pi)
    probes = np.column_stack([z.real, z.imag])
    return {
        "domain": "rim",
        "shape": {"rim": ball([0, 0], 1)},
        "boundary": {"rim": {"pressure": f"{offset} + sign(y - {height})"}},
        "output": {"probes": probes.tolist()},
    }, _at_probes(probes, offset + (2 * share - 1))


def tip(random: Generator) -> tuple[Tables, Answers]:
    """Flow across a sealed slit, p = -Im √(z² - 1), with probes very close to its tip."""
    offsets = 10 ** random.uniform(-9, -1, 3) * np.exp(1j * random.uniform(-3, 3, 3))
    z = 1 + offsets
    root = np.sqrt(z - 1) * np.sqrt(z + 1)
    probes, velocities = (
        np.column_stack([own.real, own.imag]) for own in (z, 1j * (z / root).conj())
    )
    return {
        "domain": "rim",
        "shape": {
            "rim": {"type": "ellipse", "center": [0, 0], "radii": [1.25, 0.75]},
            "slit": {"type": "line", "points": [[-1, 0], [1, 0]]},
        },
        "barrier": {"slit": {}},
        "boundary": {"rim": {"pressure": "-y*1.25/0.75"}},
        "output": {"probes": probes.tolist()},
    }, _at_probes(probes, -root.imag, velocities)


def gap(random: Generator) -> tuple[Tables, Answers]:
    """Eccentric circles that nearly touch."""
    radius, angle = random.uniform(0.2, 0.7), random.uniform(0, 2 * np.pi)
    width = radius * 10 ** random.uniform(-6, -2)
    apart = 1 - radius - width
    excess = width * (2 * (1 - radius) - width) / (2 * radius)  # cosh of the distance, less 1
    return {
        "domain": "rim - core",
        "shape": {
            "rim": ball([0, 0], 1),
            "core": ball([apart * np.cos(angle), apart * np.sin(angle)], radius),
        },
        "boundary": {"rim": {"pressure": 0}, "core": {"pressure": 1}},
    }, {"boundaries.rim.outflow": np.pi / math.asinh(math.sqrt(excess / 2))}


def pile(random: Generator) -> tuple[Tables, Answers]:
    """A sheet pile that nearly reaches the base of a long layer, by Pavlovsky's conformal map."""
    left = 10 ** random.uniform(-5, -1)
    complement = math.sin(np.pi * left / 2) ** 2
    return {
        "domain": "ground",
        "shape": {
            "ground": {"type": "rectangle", "min": [-9, -1], "max": [9, 0]},
            "west": {"type": "rectangle", "min": [-10, -0.5], "max": [0, 1]},
            "east": {"type": "rectangle", "min": [0, -0.5], "max": [10, 1]},
            "pile": {"type": "line", "points": [[0, 0], [0, left - 1]]},
        },
        "barrier": {"pile": {}},
        "boundary": {
            "up": {"within": "west", "of": "ground_top", "pressure": 1},
            "down": {"within": "east", "of": "ground_top", "pressure": 0},
        },
    }, {"boundaries.down.outflow": ellipk(complement) / (2 * ellipkm1(complement))}


def bank(random: Generator) -> tuple[Tables, Answers]:
    """Paths from a well back to a river round it, whose far bank is at rest."""
    shore, radius = random.uniform(0.5, 0.8), 10 ** random.uniform(-2, -1)
    time = np.pi * (shore**2 - radius**2)
    return {
        "domain": "land - well",
        "shape": {
            name: ball([0, 0], r) for name, r in (("land", 1), ("river", shore), ("well", radius))
        },
        "boundary": {"river": {"pressure": 0}, "well": {"rate": 1}},
        "path": {"back": {"from": "well", "backward": True, "count": 2}},
    }, {f"paths.back.{number}.time": time for number in range(2)}


def _bessel_well(k: Any, radius: float, well_storage: Any, at: Floats) -> tuple[Any, Any]:
    """A unit rate in a disk with Δp = k²p: the pressure at some radii, and the rim's flow."""
    ratio = kve(0, k) / ive(0, k)

    def mode(order: int, r: Any) -> Any:
        """K(kr) ∓ I(kr) K₀(k)/I₀(k), times exp(k radius)."""
        growing = ratio * ive(order, k * r) * np.exp(k.real * (r - 1) - k * (1 - radius))
        return kve(order, k * r) * np.exp(k * (radius - r)) - (-1) ** order * growing

    drawdown = 1 / (2 * np.pi * radius * k * mode(1, radius) + well_storage * mode(0, radius))
    return np.array([-drawdown * mode(0, r) for r in at]), -2 * np.pi * k * drawdown * mode(1, 1.0)


def inverse_laplace(transform: Callable[[Any], Any], time: float) -> Floats:
    """By the trapezoidal rule on Weideman's form of Talbot's contour, to about 1e-12."""
    angles = np.pi * (2 * np.arange(TALBOT_POINTS // 2) + 1) / TALBOT_POINTS
    cotangent, scale = 1 / np.tan(0.6407 * angles), TALBOT_POINTS / time
    s = scale * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    slope = scale * (0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j)
    return np.asarray(2 / TALBOT_POINTS * (transform(s) @ (np.exp(s * time) * slope)).imag)


def _pumped_disk(radius: float, probe: float) -> Tables:
    return {
        "domain": "rim - well",
        "shape": {"rim": ball([0, 0], 1), "well": ball([0, 0], radius)},
        "boundary": {"rim": {"pressure": 0}, "well": {"rate": 1}},
        "output": {"probes": [[0.6 * probe, 0.8 * probe]]},
    }


def leaky(random: Generator) -> tuple[Tables, Answers]:
    """A well under an aquitard, whose leakage factor may be far below the cells' size."""
    radius, k, probe = (
        10 ** random.uniform(-2, -0.7),
        10 ** random.uniform(-0.5, 2),
        random.uniform(0.25, 0.9),
    )
    (well, at_probe), rim = _bessel_well(np.float64(k), radius, 0, np.array([radius, probe]))
    tables = _pumped_disk(radius, probe)
    tables["boundary"]["top"] = {"over": "rim", "pressure": 0, "leakance": k**2}
    return tables, {
        "boundaries.well.mean_pressure": well,
        "boundaries.rim.outflow": rim,
        "boundaries.top.outflow": -1 - rim,
        "probes.0.pressure": at_probe,
    }


def pumping(random: Generator) -> tuple[Tables, Answers]:
    """A pumping test and its recovery, with or without leakage and storage in the well."""
    radius, probe = 10 ** random.uniform(-1.7, -0.7), random.uniform(0.25, 0.9)
    casing, leakance = either(random, 0, 10 ** random.uniform(-2, 0)), either(random, 0, 20)
    times, stop = np.sort(10 ** random.uniform(-4, 0.3, 2)), 10 ** random.uniform(-2, 0.5)

    def transform(s: Any) -> Any:
        pressures, rim = _bessel_well(
            np.sqrt(s + leakance), radius, casing * s, np.array([radius, probe])
        )
        return np.vstack([pressures, rim]) / s

    tables: Tables = _pumped_disk(radius, probe) | {
        "flow": {"storage": 1},
        "series": {"pump": {"points": [[0, 1], [stop, 0]], "interpolation": "steps"}},
        "time": {"initial": 0, "at": times.tolist()},
    }
    tables["boundary"]["well"] = {"rate": "pump", "storage": casing}
    if leakance:
        tables["boundary"]["top"] = {"over": "rim", "pressure": 0, "leakance": leakance}
    answers: Answers = {}
    keys = ("boundaries.well.mean_pressure", "probes.0.pressure", "boundaries.rim.outflow")
    for index, time in enumerate(times):
        values = inverse_laplace(transform, time)
        values -= inverse_laplace(transform, time - stop) if time > stop else 0
        answers |= {f"times.{index}.{key}": value for key, value in zip(keys, values, strict=True)}
    return tables, answers


def tide(random: Generator) -> tuple[Tables, Answers]:
    """A wave that dies away through a square, from a start that is a mode of the square too."""
    k, size = random.uniform(0.5, 4), random.uniform(-1, 1)
    times, x = np.sort(random.uniform(0.01, 3, 2) / k**2), random.uniform(-0.9, 0.5)
    wave = f"exp(-{k}*(x + 1))*cos({2 * k**2}*t - {k}*(x + 1))"
    tables = _square() | {
        "boundary": {"cell_left": {"pressure": wave}, "cell_right": {"pressure": wave}},
        "flow": {"storage": 1},
        "time": {
            "initial": f"{wave.replace('*t', '*0')} + {size}*sin(pi*(x + 1))",
            "at": times.tolist(),
        },
        "output": {"probes": [[x, 0.3]]},
    }
    answers = {}
    for index, time in enumerate(times):
        phase, mode = np.exp(2j * k**2 * time), size * np.exp(-(np.pi**2) * time)
        pressure = (phase * np.exp(-(1 + 1j) * k * (x + 1))).real + mode * np.sin(np.pi * (x + 1))
        answers[f"times.{index}.probes.0.pressure"] = pressure
        outflow = 2 * (np.pi * mode - ((1 + 1j) * k * phase).real)
        answers[f"times.{index}.boundaries.cell_left.outflow"] = outflow
    return tables, answers


def lake(random: Generator) -> tuple[Tables, Answers]:
    """Paths to a round lake, whose bed may leak, and beneath which the water is at rest."""
    shore, start = random.uniform(0.2, 0.5), random.uniform(0.6, 0.95)
    leakance, angles = (
        either(random, math.inf, _contrast(random, 10)),
        random.uniform(0, 2 * np.pi, 2),
    )
    time = (math.log(1 / shore) + 1 / (leakance * shore)) * (start**2 - shore**2) / 2
    bed = {"pressure": 0} | ({"leakance": leakance} if leakance < math.inf else {})
    return {
        "domain": "land",
        "shape": {"land": ball([0, 0], 1), "lake": ball([0, 0], shore)},
        "boundary": {"land": {"pressure": 1}, "lake": bed},
        "path": {
            "in": {"start": (start * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()}
        },
    }, {f"paths.in.{number}.time": time for number in range(2)}


FAMILIES: list[Callable[[Generator], tuple[Tables, Answers]]] = [
    *(smooth, corner, well, layer, checkerboard, recharge, anisotropic, sealed, cavity, edge),
    *(smooth, corner, clay, peak, inflow, step, tip, gap, pile, bank),
    *(lake, leaky, pumping, tide),
]
LARGE = (clay, corner, checkerboard, tip, peak, pile)  # on meshes too large for dual problems
AREAS = {clay: 8, checkerboard: 4, pile: 18}  # the others' are 2.5 or more
LARGE_CELLS = 28_000  # at degree 2, whose enriched problem then has 500,000 unknowns


def _method(random: Generator, dim: int) -> Tables:
    degree = int(random.integers(1, 5 if dim == 2 else 3))
    method = {"degree": degree, "scheme": either(random, "penalty", "multiplier")}
    oddities: list[Tables] = [
        {"element": "RT"},
        {"correction": False},
        {"taylor_order": int(random.integers(degree))},
        {"solver": "multigrid", "tolerance": 1e-4},
    ]
    return method | (either(random, *oddities) if random.random() < 0.4 else {})


def draw_large(seed: int) -> Known:
    """A problem of the next singular family, on a mesh that is too large for dual problems."""
    random, family = np.random.default_rng(seed), LARGE[seed % len(LARGE)]
    tables, answers = family(random)
    mesh = {"size": math.sqrt(AREAS.get(family, 2.5) / LARGE_CELLS / 0.433)}
    method = {"scheme": either(random, "penalty", "multiplier")}
    return Known("large", cd.Case(**tables, mesh=mesh, method=method), answers)  # type: ignore[arg-type]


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
