"""Write a finished run's files."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from app.case.schema.case import Case
from app.output.checkpoint import REFINED_MESH
from app.output.csv_files import csv_files, csv_names
from app.output.folder import PARTIAL, SUMMARY, ResultFolder, publish_together, writing
from app.output.report import report_page
from app.output.tracks import FEATURES, POINTS, POLYLINES, track_files
from app.output.vtk import SERIES, field_files, series_index, write_fields
from app.output.water_table import WATER_TABLE, has_water_table, water_table_files
from app.results.figures import LevelFigures
from app.results.level import Level
from app.results.summary import Summary, as_json
from groundwork.machine import peak_memory_mb
from groundwork.parallel import from_root, together

REPORT = "report.html"


def planned_files(case: Case, ranks: int) -> list[str]:
    """Every file that a run of the case may write."""
    names = [SUMMARY, PARTIAL, REPORT, *csv_names(case)]
    names += ["pressure.png", "speed.png", "convergence.png"] * case.output.plots
    names += ["indicator.png"] * (case.output.plots and case.output.estimates)
    if case.path:
        names += [POINTS, POLYLINES] + [FEATURES] * (case.crs is not None)
        names += ["paths.png", "breakthrough.png"] * case.output.plots
    names += ["profiles.png"] * bool(case.profile and case.output.plots)
    names += [WATER_TABLE] * has_water_table(case)
    names += [REFINED_MESH] * (case.method.accuracy is not None)
    times = case.time.count if case.time else 0
    names += ["times.png"] * (times > 1 and case.output.plots)
    return names + field_files(ranks, times) * case.output.fields


def summary_text(summary: Summary) -> str:
    return json.dumps(as_json(summary), indent=2, allow_nan=False) + "\n"


def _painter(level: Level, summary: Summary) -> Callable[[], dict[str, bytes]]:
    """Gather what the pictures show, and return what draws them on rank 0. Collective."""
    from app.output.pictures.views import views_of

    views = views_of(level)

    def draw() -> dict[str, bytes]:
        from app.output.pictures.gallery import draw_pictures  # only one rank needs Matplotlib

        return draw_pictures(level, summary, views)

    return draw


def _write_fields(folder: ResultFolder, level: Level) -> None:
    """Stage the level's fields, and those of each of its times. Collective."""
    comm = level.problem.comm
    for number in (None, *range(len(level.at_times))):
        own = level if number is None else level.at_times[number]
        with together(comm), writing(folder.path):
            write_fields(folder.staging, own, number)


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
        _write_fields(folder, level)
    draw = _painter(level, summary) if switches.plots else None
    water_table = water_table_files(level)
    memory = peak_memory_mb(mesh.comm)

    def finish() -> tuple[list[LevelFigures], list[str] | None]:
        pictures = draw() if draw else {}
        *earlier, last = summary.levels
        seconds = replace(last.seconds, output=time.perf_counter() - start)
        last = replace(last, seconds=seconds, peak_memory_mb=memory)
        final = replace(summary, levels=[*earlier, last])
        texts = csv_files(final) | water_table | {REPORT: report_page(final, name, pictures)}
        if level.tracks is not None:
            texts |= track_files(last, level.tracks, summary.case.crs)
        if last.times and switches.fields:
            texts[SERIES] = series_index(entry["time"] for entry in last.times)
        binary = pictures | dict(others or {})
        fields = field_files(mesh.comm.size, len(last.times)) * switches.fields
        final = replace(final, files=sorted({SUMMARY, *texts, *binary, *fields}))
        texts[SUMMARY] = summary_text(final)
        with writing(folder.path):
            encoded = {file: text.encode(errors="replace") for file, text in texts.items()}
            for file, content in (binary | encoded).items():
                (folder.staging / file).write_bytes(content)
        return final.levels, final.files  # and not the case, whose functions cannot be sent

    levels, files = from_root(mesh.comm, finish)
    publish_together(mesh.comm, folder)
    return replace(summary, levels=levels, files=files)
