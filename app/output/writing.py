"""Write a finished run's files."""

import json
import time
from dataclasses import replace

from app.case.schema import Case
from app.output.folder import PARTIAL, SUMMARY, ResultFolder, writing
from app.output.pictures.raster import outline_of, rasterize
from app.output.report import report_page
from app.output.sheets import csv_files
from app.output.vtk import field_files, write_fields
from app.results.level import Level
from app.results.summary import Summary, as_json
from groundwork.machine import peak_memory_mb
from groundwork.parallel import from_root, together

REPORT = "report.html"


def planned_files(case: Case, ranks: int) -> list[str]:
    """Every file that a run of the case may write."""
    names = [SUMMARY, PARTIAL, REPORT, "convergence.csv", "boundaries.csv"]
    names += ["probes.csv"] * bool(case.output.probes)
    names += ["pressure.png", "speed.png", "convergence.png"] * case.output.plots
    return names + field_files(ranks) * case.output.fields


def summary_text(summary: Summary) -> str:
    return json.dumps(as_json(summary), indent=2, allow_nan=False) + "\n"


def write_results(folder: ResultFolder, name: str, level: Level, summary: Summary) -> Summary:
    """Stage and publish all files. Returns the summary as written. Collective."""
    mesh, switches, start = level.problem.mesh, summary.case.output, time.perf_counter()
    if switches.fields:
        with together(mesh.comm), writing(folder.path):
            write_fields(folder.staging, level)
    if switches.plots:
        raster, outline = rasterize(level), outline_of(mesh) if mesh.dim == 2 else None
    memory = peak_memory_mb(mesh.comm)

    def finish() -> Summary:
        pictures = {}
        if switches.plots:
            from app.output.pictures.convergence import convergence_picture
            from app.output.pictures.fields import field_pictures

            pictures = field_pictures(raster, outline, level.flows)
            if len(summary.levels) > 1:
                pictures["convergence.png"] = convergence_picture(summary)
        *earlier, last = summary.levels
        seconds = replace(last.seconds, output=time.perf_counter() - start)
        last = replace(last, seconds=seconds, peak_memory_mb=memory)
        final = replace(summary, levels=[*earlier, last])
        texts = csv_files(final) | {REPORT: report_page(final, name, pictures)}
        fields = field_files(mesh.comm.size) * switches.fields
        final = replace(final, files=sorted([SUMMARY, *texts, *pictures, *fields]))
        texts[SUMMARY] = summary_text(final)
        with writing(folder.path):
            encoded = {file: text.encode(errors="replace") for file, text in texts.items()}
            for file, content in (pictures | encoded).items():
                (folder.staging / file).write_bytes(content)
        folder.publish()
        return final

    return from_root(mesh.comm, finish)
