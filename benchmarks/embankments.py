"""Seeded random dams and unconfined aquifers."""

import numpy as np

import curved_darcy as cd


def _polygon(*points: tuple[float, float]) -> dict:
    return {"type": "polygon", "points": [[float(x), float(y)] for x, y in points]}


def _box(low: tuple[float, float], high: tuple[float, float]) -> dict:
    return {"type": "rectangle", "min": list(map(float, low)), "max": list(map(float, high))}


def dam(seed: int) -> cd.Case:
    """An embankment with any of a core, a foundation, a toe drain and a tailwater."""
    rng = np.random.default_rng([1, seed])
    height, (upstream, downstream) = rng.uniform(5, 40), rng.uniform(0.5, 3.5, 2)
    left, crest = upstream * height, rng.uniform(0.2, 0.6) * height
    toe = left + crest + downstream * height
    pool, tail = (
        height * rng.uniform(0.6, 0.95),
        height * rng.uniform(0.05, 0.25) * (rng.random() < 0.4),
    )
    fill, soil = 10 ** rng.uniform(-7, -4), "sharp"
    if rng.random() < 0.35:
        soil = {"alpha": 10 ** rng.uniform(-0.5, 1), "n": rng.uniform(1.2, 3)}
    shapes = {
        "dam": _polygon((0, 0), (toe, 0), (left + crest, height), (left, height)),
        "lake": _polygon(
            (-1, 0.0),
            (0, 0.0),
            (1e-3 * height, 1e-5 * height),
            (left + crest / 2, pool),
            (-1, pool),
        ),
        "air": _box((left + crest, tail), (toe + 1, height * 0.999)),
    }
    shapes["lake"] = _polygon((0, 0), (left + crest / 2, pool), (-1, pool))
    shapes["air"] = _polygon(
        (toe - downstream * tail, tail),
        (toe + 1, tail),
        (toe + 1, height),
        (left + crest, height),
        (left + crest / 2, height / 2),
    )
    boundaries = {
        "reservoir": {"within": "lake", "pressure": pool},
        "face": {"within": "air", "pressure": "y", "only": "out"},
    }
    regions = {}
    if tail:
        shapes["pond"] = _polygon(
            (toe, 0), (toe + 1, tail), (toe - downstream * tail - crest, tail)
        )
        boundaries["tailwater"] = {"within": "pond", "pressure": tail}
    elif rng.random() < 0.6:
        end = toe - rng.uniform(0.1, 0.4) * downstream * height
        shapes["blanket"] = _polygon((end, 0), (end, -1), (toe, -1), (toe, 0), (end + 0.1, 0.01))
        boundaries["drain"] = {"within": "blanket", "pressure": "y", "only": "out"}
    if rng.random() < 0.6:
        middle, base, top = left + crest / 2, rng.uniform(0.15, 0.4) * height, 0.3 * crest
        shapes["core"] = _polygon(
            (middle - base, 0), (middle + base, 0), (middle + top, height), (middle - top, height)
        )
        regions["core"] = {"permeability": fill * 10 ** rng.uniform(-4, -0.5)}
    ratio = 1 if rng.random() < 0.6 else rng.uniform(2, 10)
    return cd.Case(
        domain="dam",
        shape=shapes,
        flow={"permeability": fill if ratio == 1 else [[fill * ratio, 0], [0, fill]], "soil": soil},
        region=regions,
        boundary=boundaries,
    )


def aquifer(seed: int) -> cd.Case:
    """An island with recharge on a rough, sloping base that may stand dry, with zones and drains."""
    rng = np.random.default_rng([2, seed])
    radius, level, k = 1000.0, rng.uniform(5, 30), 10 ** rng.uniform(-0.5, 1.5)
    waves = [
        f"{rng.uniform(0, 0.4) * level:.4g}*sin({a:.4g}*x + {b:.4g}*y + {rng.uniform(0, 6):.3g})"
        for a, b in rng.normal(0, 4 / radius, (3, 2))
    ]
    base = " + ".join([f"{rng.uniform(0, 0.8) * level / radius:.4g}*x", *waves])
    recharge = 10 ** rng.uniform(-2, 0) * k * (level / radius) ** 2 * (rng.random() < 0.75)
    flow = {"permeability": k, "base": base, "source": recharge}
    if rng.random() < 0.3:
        flow["top"] = f"{base} + {rng.uniform(0.6, 1.3) * level:.4g}"

    def disk(size: float) -> dict:
        return {"type": "circle", "center": rng.uniform(-400, 400, 2).tolist(), "radius": size}

    shapes = {"coast": {"type": "circle", "center": [0, 0], "radius": radius}}
    boundaries = {
        "coast": {"pressure": f"{level:.4g} + {rng.uniform(0, 0.3) * level / radius:.4g}*y"}
    }
    regions, domain = {}, "coast"
    if rng.random() < 0.5:
        shapes["zone"] = disk(rng.uniform(100, 350))
        regions["zone"] = {"permeability": k * 10 ** rng.uniform(-2, 2)}
    if rng.random() < 0.4:
        shapes["field"] = disk(rng.uniform(100, 350))
        leakance = k * level / 10 ** rng.uniform(3, 5)
        boundaries["drains"] = {
            "over": "field",
            "pressure": 0.9 * level,
            "leakance": leakance,
            "only": "out",
        }
    if rng.random() < 0.5:
        shapes["pit"], domain = disk(10 ** rng.uniform(0, 1.7)), "coast - pit"
        boundaries["pit"] = {"pressure": rng.uniform(0.1, 0.8) * level, "only": "out"}
    return cd.Case(domain=domain, shape=shapes, flow=flow, region=regions, boundary=boundaries)
