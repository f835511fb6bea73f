"""xslope's finite element seepage solver on a rectangular dam with vertical zones.

The one argument is JSON, with the keywords of `_solve` and a list of `sizes`. The last line of the
output is JSON too, with the figures for each size. xslope and gmsh write the lines before it.
"""

import itertools
import json
import sys
import time

from xslope.mesh import build_mesh_from_polygons
from xslope.seep import build_seep_data, run_seepage_analysis

DRY = 1e-4  # the relative permeability above the front
STEPS = 2000  # fine meshes may need more than the default's 400


def _solve(
    size: float,
    element: str,
    front: float,  # the suction head over which the permeability falls
    edges: list[float],
    permeabilities: list[float],
    height: float,
    pool: float,
    tail: float,
) -> dict[str, float]:
    start, left, right = time.perf_counter(), edges[0], edges[-1]
    zones = [
        {"coords": [(a, 0), (b, 0), (b, height), (a, height)], "mat_id": index}
        for index, (a, b) in enumerate(itertools.pairwise(edges))
    ]
    model = {
        "gamma_water": 9.81,
        "materials": [{"k1": k, "k2": k, "kr0": DRY, "h0": -front} for k in permeabilities],
        "seepage_bc": {
            "specified_heads": [
                {"head": level, "coords": [(x, 0), (x, level)]}
                for x, level in ((left, pool), (right, tail))
            ],
            "exit_face": [(right, tail), (right, height)],
        },
    }
    mesh = build_mesh_from_polygons(zones, size, element, quad_style="structured")
    result = run_seepage_analysis(build_seep_data(mesh, model, check_inputs=False), max_iter=STEPS)
    return {
        "cells": len(mesh["elements"]),
        "flow": float(result["flowrate"]) if result["converged"] else float("nan"),
        "seconds": time.perf_counter() - start,
    }


def main() -> None:
    options = json.loads(sys.argv[1])
    sizes = options.pop("sizes")
    print(json.dumps([_solve(size, **options) for size in sizes]))


if __name__ == "__main__":
    main()
