"""A picture of how a study converges."""

import numpy as np
from matplotlib.ticker import FuncFormatter

from app.case.formulas.formula import number, resolve_parameters
from app.case.schema.case import Method
from app.output.pictures.canvas import INK, new_figure, png, style
from app.results.summary import Summary


def _reference_slopes(method: Method) -> dict[str, float]:
    """The orders to expect of a smooth solution. Flux boundaries hold `penalty` to its own."""
    k, optimal = method.degree, method.scheme == "multiplier"
    full = k - (method.element == "RT")  # the degree of the polynomials that it contains
    velocity, lifted = full + (1 if optimal else 0.5), full + 1 + (optimal and k > 1)
    return {
        "energy": min(k, velocity),
        "velocity": velocity,
        "pressure": k,
        "lifted pressure": lifted,
    }


def convergence_picture(summary: Summary) -> bytes:
    """Errors against h with reference slopes or, with no exact solution, the outflows' changes."""
    levels, slopes = summary.levels, {}
    h = np.array([level.h for level in levels])
    if levels[0].errors:
        slopes = _reference_slopes(summary.case.method)
        keys, label = ("energy", "velocity", "pressure", "lifted_pressure"), "error"
        series = {
            key.replace("_", " "): np.array([level.errors[key] for level in levels]) for key in keys
        }
    else:
        last, label = levels[-1].boundaries, "change in outflow from the level before"
        names = sorted(last, key=lambda name: -abs(last[name]["outflow"]))[:4]
        names = [
            n for n in names if abs(last[n]["outflow"]) > 1e-8 * abs(last[names[0]]["outflow"])
        ]
        flows = {
            n: [level.boundaries.get(n, last[n])["outflow"] for level in levels] for n in names
        }
        h, series = h[1:], {name: np.abs(np.diff(values)) for name, values in flows.items()}
    with style():
        figure = new_figure(6.4, 4.8)
        axes = figure.add_axes((0.13, 0.11, 0.8, 0.81), xscale="log", yscale="log")
        handles, names = [], []
        for (name, values), marker in zip(series.items(), "osD^", strict=False):
            if not (values > 0).all():
                continue
            handles += axes.plot(h, values, marker=marker, markersize=4)
            names.append(name)
            if slope := slopes.get(name):
                guide, colour = (
                    0.7 * values[-1] * (h[-2:] / h[-1]) ** slope,
                    handles[-1].get_color(),
                )
                axes.plot(h[-2:], guide, linestyle=":", color=colour, linewidth=1)
                names[-1] += f" (dotted: slope {slope:g})"
        axes.legend(handles, names)
        axes.set(xlabel="h", ylabel=label)
        axes.set_title("Convergence", loc="left")
        axes.set_xticks(h, [f"{size:.3g}" for size in h])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.minorticks_off()
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.grid(color="#dde2ea", linewidth=0.5)
        return png(figure)


def refinement_picture(summary: Summary) -> bytes:
    """The overall bar against the number of cells."""
    steps = [level for level in summary.levels if level.overall]
    parameters = resolve_parameters(summary.case.parameters)
    accuracy = number("method.accuracy", summary.case.method.accuracy or 0, parameters)
    with style():
        figure = new_figure(6.4, 4.8)
        axes = figure.add_axes((0.13, 0.11, 0.8, 0.81), xscale="log", yscale="log")
        cells, bars = [step.cells for step in steps], [step.overall or 0 for step in steps]
        axes.plot(cells, bars, marker="o", markersize=4, label="largest relative bar")
        axes.axhline(accuracy, linestyle=":", color=INK, linewidth=1, label="accuracy asked for")
        axes.legend()
        axes.set(xlabel="cells", ylabel="error estimate")
        axes.set_title("Refinement", loc="left")
        ticks = np.geomspace(min(cells), max(cells), 4).round()
        axes.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.minorticks_off()
        axes.grid(color="#dde2ea", linewidth=0.5)
        return png(figure)
