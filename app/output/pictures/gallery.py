"""Which pictures a run has."""

import numpy as np

from app.output.pictures.convergence import convergence_picture, refinement_picture
from app.output.pictures.fields import indicator_picture, pressure_picture, speed_picture
from app.output.pictures.paths import breakthrough_picture, paths_picture
from app.output.pictures.profiles import profiles_picture
from app.output.pictures.times import times_picture
from app.output.pictures.views import Views
from app.results.level import Level
from app.results.summary import Summary


def draw_pictures(level: Level, summary: Summary, views: Views) -> dict[str, bytes]:
    """The PNG files, by their names."""
    pictures, figures, case = {}, level.figures, summary.case
    # A domain may slip between the pixels.
    if not np.isnan(views.raster.pressure).all() and not views.outline.inner.all():
        pictures = {"pressure.png": pressure_picture(views), "speed.png": speed_picture(views)}
        if level.indicators is not None:
            pictures["indicator.png"] = indicator_picture(views)
    if level.tracks is not None:
        atlas = level.problem.mesh.atlas
        pictures["paths.png"] = paths_picture(views, atlas, case.path, figures.paths, level.tracks)
        if breakthrough := breakthrough_picture(figures.paths, level.problem.physics.areas):
            pictures["breakthrough.png"] = breakthrough
    if figures.profiles:
        pictures["profiles.png"] = profiles_picture(case, figures)
    if len(figures.times) > 1 and (in_time := times_picture(case, figures)):
        pictures["times.png"] = in_time
    if len(summary.levels) > 1:
        draw = convergence_picture if case.method.accuracy is None else refinement_picture
        pictures["convergence.png"] = draw(summary)
    return pictures
