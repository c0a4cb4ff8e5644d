"""Convergence plots: the iterates beside their ergodic means, on log axes, with the paper's bounds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpe_solvers.paper.runs.bounds import Bounds, NotApplicable

PAPER_RESIDUAL, PAPER_EPSILON = "residual ‖ṽ‖ of (8)", "ε of (8)"
OBJECTIVE = "|objective − last objective|"
#: The rows of a figure, each with the field of a `Record` that it shows.
ROWS = {
    PAPER_RESIDUAL: "hpe_residual",
    PAPER_EPSILON: "hpe_epsilon",
    "relative violation": "violation",
    "relative stationarity": "stationarity",
    "ε of the certificate": "epsilon",
    "estimated gap": "gap",
    OBJECTIVE: "objective",
}
# A curve of more points than this is drawn without markers.
MAX_MARKERS = 40
# In inches.
WIDTH, ROW_HEIGHT, MARGIN = 9.0, 1.9, 1.1

#: For each row, its value at each iteration.
Series = dict[str, dict[int, float]]


class Curves(NamedTuple):
    label: str
    pointwise: Series
    ergodic: Series
    bounds: Callable[..., Bounds]
    #: Whether `bounds` takes None for d₀.
    finds_d0: bool = False


def plot_results(results: Sequence[Any], d0: Any, labels: Sequence[str] | None) -> Any:
    """The figure of `Result.plot`."""
    for result in results:
        if not hasattr(result, "history"):
            raise ValueError(
                f"Only results can be overlaid, not a {type(result).__name__}. Give d0 as a keyword argument."
            )
    return draw([_curves(result) for result in results], d0, labels)


def draw(runs: Sequence[Curves], d0: Any, labels: Sequence[str] | None) -> Any:
    """`d0` is None, one distance for all runs, or one for each."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need Matplotlib. Install it with: pip install "hpe-model[plot]"') from error
    distances = list(d0) if np.ndim(d0) else [d0] * len(runs)
    labels = _labels(runs) if labels is None else labels
    if not len(distances) == len(labels) == len(runs):
        raise ValueError(f"There are {len(runs)} runs, so give as many labels, and one d0 for all or one for each.")
    bounds = [_bounds(run, distance) for run, distance in zip(runs, distances, strict=True)]

    rows = [row for row in ROWS if any(run.pointwise.get(row) for run in runs)]
    size = WIDTH, ROW_HEIGHT * len(rows) + MARGIN
    figure, grid = pyplot.subplots(len(rows), 2, figsize=size, sharex=True, layout="constrained")
    handles: dict[str, Any] = {}
    for row, pair in zip(rows, grid, strict=True):
        pair[0].set_ylabel(row, fontsize="small")
        for ergodic, axes in enumerate(pair):
            axes.set(xscale="log", yscale="log")
            axes.grid(alpha=0.25)
            handles |= _panel(axes, row, bool(ergodic), runs, labels, bounds)
    for top, bottom, title in zip(grid[0], grid[-1], ("pointwise", "ergodic"), strict=True):
        top.set_title(title)
        bottom.set_xlabel("iteration k")
        bottom.set_xlim(0.9, 1.1 * max(10, *(k for run in runs for series in run.pointwise.values() for k in series)))
        bottom.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _panel(
    axes: Any, row: str, ergodic: bool, runs: Sequence[Curves], labels: Sequence[str], bounds: Sequence[Any]
) -> dict[str, Any]:
    """Draw one panel, and return its lines by their labels."""
    lines, notes = {}, []
    for number, (run, label, bound) in enumerate(zip(runs, labels, bounds, strict=True)):
        series, color = (run.ergodic if ergodic else run.pointwise).get(row), f"C{number}"
        if not series:
            continue
        ks, values = list(series), np.array(list(series.values()))
        shown = np.isfinite(values) & (values > 0)
        marker = "." if shown.sum() <= MAX_MARKERS else ""
        (lines[label],) = axes.plot(ks, np.where(shown, values, np.nan), color=color, marker=marker, label=label)
        # A log axis cannot show a curve that ends in zeros.
        if values[-1] == 0 and (row != OBJECTIVE or not values.any()):
            notes.append(f"{label}: 0 from k = {ks[len(np.trim_zeros(values, 'b'))]:,} on")
        if bound is None or row not in (PAPER_RESIDUAL, PAPER_EPSILON):
            continue
        try:
            if isinstance(bound, NotApplicable):
                raise bound
            limits = [(bound.ergodic(k) if ergodic else bound.pointwise(k))[row == PAPER_EPSILON] for k in ks]
        except NotApplicable:
            limits = [None]
        if limits[0] is None:
            notes.append(f"{label}: no bound" + (" at σ = 1" if isinstance(bound, Bounds) else " applies"))
        else:
            name = f"{label}: {bound.theorems}"
            (lines[name],) = axes.plot(
                ks, np.where(np.array(limits) > 0, limits, np.nan), "--", color=color, label=name
            )
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_ylim(0.1, 1)
        axes.tick_params(axis="y", which="both", left=False, labelleft=False)
    axes.text(0.02, 0.04, "\n".join(notes), transform=axes.transAxes, fontsize="small", color="0.3")
    return lines


def _bounds(run: Curves, d0: float | None) -> Bounds | NotApplicable | None:
    try:
        return None if d0 is None and not run.finds_d0 else run.bounds(d0)
    except NotApplicable as reason:
        return reason


def _labels(runs: Sequence[Curves]) -> list[str]:
    names = [run.label for run in runs]
    return [f"{name} (run {number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _curves(result: Any) -> Curves:
    history = result.history
    means = [record.ergodic for record in history if record.ergodic]
    label = result.algorithm + " (textbook)" * (history[-1].hpe_residual is not None)
    return Curves(label, _series(history, history[-1]), _series(means, history[-1]), result.bounds, True)


def _series(records: Sequence[Any], last: Any) -> Series:
    series = {
        row: {record.iteration: value for record in records if (value := getattr(record, field)) is not None}
        for row, field in ROWS.items()
    }
    return series | {OBJECTIVE: {k: abs(value - last.objective) for k, value in series[OBJECTIVE].items()}}
