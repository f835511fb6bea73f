import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import curved_darcy as cd
from app.output.digits import with_bar
from app.output.pictures.raster import rasterize
from tests.support import annulus, ell, level_of, run, slow, summary_in

# Beside a curved flux boundary in 3D, a polynomial is exact only to the gap's quadrature.
BOTH_SPHERES = '{ball={pressure="exact"},cavity={pressure="exact"}}'


@pytest.mark.parametrize(
    ("example", "ranks"), [slow("disk", 1), ("disk", 3), ("cavity", 1), slow("cavity", 3)]
)
def test_vtk_reads_the_fields_at_their_full_order(here, example, ranks):
    """The solution is exact, and VTK's own shape functions find it between the nodes."""
    flat = example == "disk"
    settings = {
        "exact.pressure": "x^3 + x*y^2",
        "flow.permeability": "2+x" if flat else "[[2,1,0],[1,3,0],[0,0,1]]",
        "method.degree": 3,
        "method.scheme": "multiplier",
        "mesh": "{size=0.4,per_circle=10}",
        "boundary": '{disk={pressure="exact"}}' if flat else BOTH_SPHERES,
        "output.plots": "false",
    }
    run(
        example,
        "--out",
        "out",
        *(f"--set={key}={value}" for key, value in settings.items()),
        ranks=ranks,
    )
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName("out/fields.pvtu")
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetNumberOfCells() == summary_in("out")["levels"][0]["cells"]
    arrays = {
        n: vtk_to_numpy(grid.GetPointData().GetArray(n))
        for n in ("pressure", "velocity", "permeability")
    }
    points = vtk_to_numpy(grid.GetPoints().GetData())
    for index in range(0, grid.GetNumberOfCells(), 5):
        cell, spot = grid.GetCell(index), [0.0] * 3
        nodes = [cell.GetPointId(n) for n in range(cell.GetNumberOfPoints())]
        weights = [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), [0.21, 0.33, 0 if flat else 0.1], spot, weights)
        x, y, _ = spot
        tensor = np.eye(3) * (2 + x) if flat else np.array([[2, 1, 0], [1, 3, 0], [0, 0, 1]])
        values = {name: weights @ array[nodes] for name, array in arrays.items()}
        assert values["pressure"] == pytest.approx(x**3 + x * y**2, abs=1e-9)
        assert values["velocity"] == pytest.approx(
            -tensor @ [3 * x**2 + y**2, 2 * x * y, 0], abs=1e-9
        )
        assert values["permeability"] == pytest.approx(2 + x if flat else tensor.ravel())
        edges = points[nodes[1 : 4 - flat]] - points[nodes[0]]
        assert np.linalg.det(edges[:, : len(edges)]) > 0
        assert spot == pytest.approx(points[nodes[0]] + [0.21, 0.33, 0.1][: len(edges)] @ edges)


def test_the_field_files_show_that_the_error_arises_at_the_corner(here):
    cd.solve(ell({"output.plots": False})).write("out")
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName("out/fields.pvtu")
    reader.Update()
    worst = vtk_to_numpy(reader.GetOutput().GetCellData().GetArray("indicator")).argmax()
    nodes = vtk_to_numpy(reader.GetOutput().GetCell(worst).GetPoints().GetData())
    assert np.abs(nodes[:3] - [1, 1, 0]).sum(axis=1).min() < 1e-12


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_files_of_a_study_keep_users_text_as_text(here):
    title, name = "=1+1 <script>alert('$x^$')</script> & [bold]", "=<i>rim"
    (here / "m.geo").write_text(
        f'SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 1}};\n'
        f'Physical Curve("{name}") = {{1}}; Physical Surface(1) = {{1}};\n'
    )
    (here / "case.toml").write_text(
        f'title = {json.dumps(title)}\nmesh.file = "m.geo"\nexact.pressure = "x^3*y"\n'
        "output.probes = [[-0.5, 0.5]]\nmethod.taylor_order = 0\n"
    )
    output, _ = run("case.toml", "--levels", 2)
    assert title in output
    out = here / "results" / "case"
    summary, page = summary_in(out), Page((out / "report.html").read_text())
    assert not {"script", "i"} & set(page.tags)
    for text in (title, name, summary["warnings"][0], f"dolfinx {summary['versions']['dolfinx']}"):
        assert text in page.text
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 4

    def table(file):
        with (out / file).open() as stream:
            return list(csv.DictReader(stream))

    last = summary["levels"][-1]
    assert table("boundaries.csv")[0]["boundary"] == f"'{name}"
    assert float(table("convergence.csv")[-1]["energy_order"]) == last["orders"]["energy"]
    bar = last["estimates"]["probes"][0]["pressure"]
    assert float(table("probes.csv")[-1]["pressure_bar"]) == bar
    assert with_bar(last["probes"][0]["pressure"], bar) in page.text
    assert with_bar(last["probes"][0]["pressure"], bar) in output
    assert float(table("probes.csv")[-1]["x"]) == -0.5
    assert float(table("probes.csv")[-1]["pressure"]) == last["probes"][0]["pressure"]
    assert sorted(p.relative_to(out).as_posix() for p in out.glob("[!.]*") if p.is_file()) == [
        file for file in summary["files"] if "/" not in file
    ]
    run("case.toml", "--check", "--quiet")
    assert imread(out / "mesh.png").std() > 0.05
    assert summary_in(out) == summary


def test_pictures_reach_the_true_boundary_and_leave_holes_open(here):
    case = annulus({"mesh": {"size": 1, "per_circle": 10}, "method.degree": 4})
    raster = rasterize(level_of(case))
    r = np.hypot(*np.meshgrid(raster.across, raster.up))
    assert np.isnan(raster.pressure[(r < 0.498) | (r > 2.002)]).all()
    within = (r > 0.5) & (r < 2)
    assert raster.pressure[within] == pytest.approx(np.log(2 / r[within]) / np.log(4), abs=2e-3)

    cd.solve(case).write("out")
    coloured = np.ptp(imread("out/speed.png")[:, :-170, :3], axis=2) > 0.1
    rows, columns = np.nonzero(coloured)
    assert not coloured[round(rows.mean()), round(columns.mean())]
    assert coloured.sum() / (np.ptp(rows) / 4) ** 2 == pytest.approx(np.pi * (4 - 0.25), rel=0.02)


@pytest.mark.slow
def test_a_slice_and_a_mesh_picture_in_3d(here):
    coarse = ("--set", "mesh={size=0.4,per_circle=10}")
    run("cavity", *coarse, "--set", "output.fields=false", ranks=2)
    assert "cavity    " in run("cavity", *coarse, "--check")[0]
    for name in ("pressure", "speed", "indicator", "mesh"):
        assert imread(f"results/cavity/{name}.png").std() > 0.1
    assert not (here / "results/cavity/fields.pvtu").exists()
