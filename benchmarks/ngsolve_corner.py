"""NGSolve's usual adaptive loop on the `corner` example: solve, estimate, mark and refine.

It has no error bar, so it is told the answer, and stops as soon as it has eight digits of it.
"""

import json

import netgen.occ as occ
import ngsolve as ng

FLOW, ACCURACY = 1 / 2.5585231423, 1e-8
ORDER = 5
MARKED = 0.25  # of the largest indicator


def main() -> None:
    face = occ.WorkPlane().LineTo(2, 0).LineTo(2, 1, "inlet").LineTo(1, 1).LineTo(1, 2)
    face = face.LineTo(0, 2, "outlet").Close().Face()
    mesh = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.2))
    space = ng.H1(mesh, order=ORDER, dirichlet="inlet|outlet", autoupdate=True)
    pressure = ng.GridFunction(space, autoupdate=True)
    flux = ng.GridFunction(ng.HDiv(mesh, order=ORDER - 1, autoupdate=True), autoupdate=True)
    p, q = space.TnT()
    a = ng.BilinearForm(ng.grad(p) * ng.grad(q) * ng.dx, symmetric=True)
    while True:
        a.Assemble()
        pressure.Set(1, definedon=mesh.Boundaries("inlet"))
        solver = a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        pressure.vec.data -= solver * (a.mat * pressure.vec)
        error = abs(ng.InnerProduct((a.mat * pressure.vec).Evaluate(), pressure.vec) / FLOW - 1)
        if error < ACCURACY:
            break
        flux.Set(ng.grad(pressure))
        miss = ng.grad(pressure) - flux
        indicator = ng.Integrate(miss * miss, mesh, order=2 * ORDER, element_wise=True).NumPy()
        mesh.ngmesh.Elements2D().NumPy()["refine"] = indicator > MARKED * indicator.max()
        mesh.Refine()
    print(json.dumps({"cells": mesh.ne, "error": error}))


if __name__ == "__main__":
    main()
