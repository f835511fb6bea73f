"""Fit an aquifer's transmissivity T and storage coefficient S to a pumping test.

The measurements are made up: Theis's solution for T = 450 and S = 2e-4, with 5 mm of noise.
Every trial is solved on one mesh, so the misfit is a smooth function of T and S.

    python demos/fit_pumping_test.py
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exp1

import curved_darcy as cd

times, distances, rate = np.geomspace(1e-3, 0.5, 15), np.array([30, 90]), 800  # days, m, m³/day
measured = -rate / (4 * np.pi * 450) * exp1(distances**2 * 2e-4 / (4 * 450 * times[:, None]))
measured += np.random.default_rng(0).normal(0, 0.005, measured.shape)

case = cd.Case(
    domain="rim - well",
    shape={
        "rim": cd.Circle(center=(0, 0), radius=2e4),
        "well": cd.Circle(center=(0, 0), radius=0.2),
    },
    mesh=cd.Mesh(per_circle=12),
    flow=cd.Flow(permeability=100, storage=1e-3),  # the first guess
    boundary={"rim": cd.Boundary(pressure=0), "well": cd.Boundary(rate=rate)},
    time=cd.Time(initial=0, at=times.tolist()),
    method=cd.Method(scheme="multiplier"),
    output=cd.Output(probes=[(r, 0) for r in distances.tolist()], estimates=False),
)
first = cd.solve(case)


def misfit(logarithms):
    T, S = np.exp(logarithms)
    solution = cd.solve(case.replace({"flow.permeability": T, "flow.storage": S}), mesh=first)
    heads = [[probe["pressure"] for probe in each["probes"]] for each in solution.times]
    return (heads - measured).ravel()


fit = least_squares(misfit, np.log([100, 1e-3]), diff_step=1e-5, xtol=1e-4)
if first.mesh.comm.rank == 0:
    T, S = np.exp(fit.x)
    print(f"T = {T:.1f} m²/day   S = {S:.3e}   RMSE = {np.sqrt(np.mean(fit.fun**2)):.4f} m")
