"""One run of NGSolve at its best, on cells curved to order k + 1. It prints its figures as JSON.

The mixed method is hybridized BDM_k, and the continuous one has degree k + 1. Both are condensed.
`solve` runs from the curved mesh to the solution.
"""

import argparse
import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ngsolve as ng

TOLERANCE = 1e-10  # for CG, which then agrees with the direct solver about as ours does


@dataclass(frozen=True)
class Problem:
    """One with a source has flux data. One without has the pressure 1 on `inner`, else 0."""

    mesh: Any
    velocity: Any  # the exact one
    source: Any = None
    permeability: Any = 1.0


def ring(size: float, refinements: int, varying: bool = False) -> Problem:
    """The paper's ring. Netgen's plane mesher is over twice as fast as its CAD mesher."""
    from netgen.geom2d import SplineGeometry

    shape = SplineGeometry()
    shape.AddCircle((0, 0), 1, leftdomain=1, rightdomain=0)
    shape.AddCircle((0, 0), 0.5, leftdomain=0, rightdomain=1)
    mesh = shape.GenerateMesh(maxh=size)
    for _ in range(refinements):
        mesh.Refine()
    x, y = 2 * math.pi * ng.x, 2 * math.pi * ng.y
    drive = 2 * math.pi * ng.CF((ng.cos(x) * ng.sin(y), ng.sin(x) * ng.cos(y)))
    source = -8 * math.pi**2 * ng.sin(x) * ng.sin(y)
    if not varying:
        return Problem(ng.Mesh(mesh), drive, source)
    exponent = ng.sin(3 * ng.x) * ng.cos(2 * ng.y)
    source += ng.CF((exponent.Diff(ng.x), exponent.Diff(ng.y))) * drive
    permeability = ng.exp(exponent)
    return Problem(ng.Mesh(mesh), permeability * drive, permeability * source, permeability)


def shell(size: float, refinements: int) -> Problem:
    """Concentric spheres, with the pressure 1/r - 1."""
    from netgen import occ

    inner = occ.Sphere((0, 0, 0), 0.5)
    inner.faces.name = "inner"
    mesh = occ.OCCGeometry(occ.Sphere((0, 0, 0), 1) - inner).GenerateMesh(maxh=size)
    for _ in range(refinements):
        mesh.Refine()
    position = ng.CF((ng.x, ng.y, ng.z))
    return Problem(ng.Mesh(mesh), position / ng.Norm(position) ** 3)


def _outflow(problem: Problem) -> Any:
    position = ng.CF((ng.x, ng.y))
    return problem.velocity * position * ng.IfPos(ng.Norm(position) - 0.75, 1, -2)


def _fix_constant(space: Any, unknown: int) -> None:
    for free in (space.FreeDofs(), space.FreeDofs(True)):
        free[unknown] = False


def _solve_condensed(a: Any, load: Any, solution: Any, inverse: str) -> None:
    bddc = ng.Preconditioner(a, "bddc", inverse="sparsecholesky") if inverse == "bddc" else None
    a.Assemble()
    load.Assemble()
    if bddc is None:
        solver = a.mat.Inverse(solution.space.FreeDofs(True), inverse=inverse)
    else:
        solver = ng.solvers.CGSolver(a.mat, bddc.mat, tol=TOLERANCE, maxiter=1000)
    residual = load.vec.CreateVector()
    residual.data = load.vec + a.harmonic_extension_trans * load.vec - a.mat * solution.vec
    solution.vec.data += solver * residual
    solution.vec.data += a.harmonic_extension * solution.vec
    solution.vec.data += a.inner_solve * load.vec


def mixed(problem: Problem, degree: int, inverse: str) -> Any:
    """The mixed method's velocity."""
    mesh, source = problem.mesh, problem.source
    traces = ng.FacetFESpace(mesh, order=degree, dirichlet=".*" if source is None else "")
    space = ng.HDiv(mesh, order=degree, discontinuous=True) * ng.L2(mesh, order=degree - 1) * traces
    (u, p, trace), (v, q, eta) = space.TnT()
    normal = ng.specialcf.normal(mesh.dim)
    a = ng.BilinearForm(space, condense=True, symmetric=True)
    a += (-1 / problem.permeability * u * v + p * ng.div(v) + ng.div(u) * q) * ng.dx
    a += -(trace * v * normal + eta * u * normal) * ng.dx(element_boundary=True)
    load, solution = ng.LinearForm(space), ng.GridFunction(space)
    if source is None:
        solution.components[2].Set(1, definedon=mesh.Boundaries("inner"))
    else:
        load += source.Compile() * q * ng.dx(bonus_intorder=2)
        load += -_outflow(problem) * eta.Trace() * ng.ds(bonus_intorder=4)
        _fix_constant(space, space.Range(2).start)
    _solve_condensed(a, load, solution, inverse)
    return solution.components[0]


def continuous(problem: Problem, degree: int, inverse: str) -> Any:
    """The continuous method's velocity."""
    mesh, source = problem.mesh, problem.source
    space = ng.H1(mesh, order=degree + 1, dirichlet=".*" if source is None else "")
    p, q = space.TnT()
    a = ng.BilinearForm(space, condense=True, symmetric=True)
    a += problem.permeability * ng.grad(p) * ng.grad(q) * ng.dx
    load, solution = ng.LinearForm(space), ng.GridFunction(space)
    if source is None:
        solution.Set(1, definedon=mesh.Boundaries("inner"))
    else:
        load += source.Compile() * q * ng.dx(bonus_intorder=2)
        load += -_outflow(problem) * q * ng.ds(bonus_intorder=4)
        _fix_constant(space, 0)
    _solve_condensed(a, load, solution, inverse)
    return -problem.permeability * ng.grad(solution)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", choices=["ring", "varying", "shell"], default="ring")
    parser.add_argument("--method", choices=["mixed", "continuous"], default="mixed")
    parser.add_argument("--inverse", choices=["sparsecholesky", "bddc"], default="sparsecholesky")
    parser.add_argument("--size", type=float, default=1 / 128)
    for name, default in (("degree", 2), ("refine", 0), ("cores", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    method = {"mixed": mixed, "continuous": continuous}[options.method]
    ng.SetNumThreads(options.cores)
    ng.SetHeapSize(100_000_000)
    with ng.TaskManager():
        if options.problem == "shell":
            problem = shell(options.size, options.refine)
        else:
            problem = ring(options.size, options.refine, options.problem == "varying")
        mesh = problem.mesh
        mesh.Curve(options.degree + 1)
        start = time.perf_counter()
        velocity = method(problem, options.degree, options.inverse)
        seconds = time.perf_counter() - start
        error = velocity - problem.velocity
        squared = ng.Integrate((error * error).Compile(), mesh, order=2 * options.degree + 4)
    memory = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps({"cells": mesh.ne, "solve": seconds, "error": squared**0.5, "memory": memory}))


if __name__ == "__main__":
    main()
