"""Write a finished run's files."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace

from app.case.schema import Case
from app.output.folder import PARTIAL, SUMMARY, ResultFolder, publish_together, writing
from app.output.pictures.raster import (
    Outline,
    Raster,
    Triangles,
    outline_of,
    rasterize,
    triangles_of,
)
from app.output.report import report_page
from app.output.sheets import csv_files
from app.output.vtk import field_files, write_fields
from app.results.level import Level
from app.results.summary import Summary, as_json
from groundwork.machine import peak_memory_mb
from groundwork.parallel import from_root, together

REPORT = "report.html"
REFINED_MESH = "refined-mesh.npz"  # of a run that has not reached its accuracy, for --resume


def planned_files(case: Case, ranks: int) -> list[str]:
    """Every file that a run of the case may write."""
    names = [SUMMARY, PARTIAL, REPORT, "convergence.csv", "boundaries.csv"]
    names += ["barriers.csv"] * bool(case.barrier)
    names += ["probes.csv"] * bool(case.output.probes)
    names += ["pressure.png", "speed.png", "convergence.png"] * case.output.plots
    names += ["indicator.png"] * (case.output.plots and case.output.estimates)
    names += [REFINED_MESH] * (case.method.accuracy is not None)
    return names + field_files(ranks) * case.output.fields


def summary_text(summary: Summary) -> str:
    return json.dumps(as_json(summary), indent=2, allow_nan=False) + "\n"


def _pictures(
    level: Level, summary: Summary, raster: Raster, outline: Outline | None, cells: Triangles | None
) -> dict[str, bytes]:
    from app.output.pictures.convergence import convergence_picture, refinement_picture
    from app.output.pictures.fields import field_pictures, indicator_picture

    pictures = field_pictures(raster, outline, level.flows)
    if pictures and level.outlook is not None:
        pictures["indicator.png"] = indicator_picture(raster, outline, cells)
    if len(summary.levels) > 1:
        draw = convergence_picture if summary.case.method.accuracy is None else refinement_picture
        pictures["convergence.png"] = draw(summary)
    return pictures


def write_results(
    folder: ResultFolder,
    name: str,
    level: Level,
    summary: Summary,
    others: Mapping[str, bytes] | None = None,
) -> Summary:
    """Stage and publish all files, with rank 0's `others`. Returns the summary as written."""
    mesh, switches, start = level.problem.mesh, summary.case.output, time.perf_counter()
    if switches.fields:
        with together(mesh.comm), writing(folder.path):
            write_fields(folder.staging, level)
    if switches.plots:
        views = (rasterize(level), outline_of(mesh) if mesh.dim == 2 else None, triangles_of(level))
    memory = peak_memory_mb(mesh.comm)

    def finish() -> Summary:
        pictures = _pictures(level, summary, *views) if switches.plots else {}
        *earlier, last = summary.levels
        seconds = replace(last.seconds, output=time.perf_counter() - start)
        last = replace(last, seconds=seconds, peak_memory_mb=memory)
        final = replace(summary, levels=[*earlier, last])
        texts = csv_files(final) | {REPORT: report_page(final, name, pictures)}
        binary, fields = (
            pictures | dict(others or {}),
            field_files(mesh.comm.size) * switches.fields,
        )
        final = replace(final, files=sorted([SUMMARY, *texts, *binary, *fields]))
        texts[SUMMARY] = summary_text(final)
        with writing(folder.path):
            encoded = {file: text.encode(errors="replace") for file, text in texts.items()}
            for file, content in (binary | encoded).items():
                (folder.staging / file).write_bytes(content)
        return final

    written = from_root(mesh.comm, finish)
    publish_together(mesh.comm, folder)
    return written
