"""The text of `explain` and of `verbose=True`."""

from collections.abc import Callable, Sequence

from hpe_model.term_names import block_lines, relettered, term_lines
from hpe_solvers import Record
from hpe_solvers.engines.engine import Engine
from hpe_solvers.engines.splitting.engine import Splitting
from hpe_solvers.engines.textbook.written import WrittenSplit
from hpe_solvers.model import Model, Term
from hpe_solvers.solve.run import Run


def describe(run: Run, lifted: Sequence[str], first: Engine | None = None) -> str:
    """The terms, the rewrites, and the first method with its reason.

    `lifted` names the atoms that are written as cones, and `first` is as in `Run.solve`.
    """
    model, workspace = run.model, run.workspace
    negated = ", negated to be minimised" if model.sense < 0 else ""
    lines = [f"Terms in {model.n:,} unknowns{negated}", *(f"  {line}" for line in term_lines(model))]
    if lifted:
        lines.append(f"  Written with cones and added unknowns: {', '.join(lifted)}")
    if model.blocks:
        written = block_lines(model, model.blocks)[0]
        lines += ["Two blocks: min f(y) + g(s) subject to Cy + Ds = c", *(f"  {line}" for line in written)]
    changes: list[str] = []
    if first or workspace.tries_newton:
        name = first.name if first else "newton"
        method = [f"Method: {name}", "  It goes on from the last solve. If it fails, the usual method runs."]
    elif why := workspace.plan.why_interior:
        method = ["Method: interior-point", f"  {why}"]
    else:
        changes, method = _splitting(model, workspace.splitting)
    coordinates = workspace.coordinates
    if coordinates.centre.any() and not run.settings.textbook:
        changes.insert(0, "  The origin moves to the least-squares point of the rows")
    if coordinates.T is not None and not run.settings.textbook:
        changes.insert(0, "  Columns that are nearly dependent are orthogonalised")
    return "\n".join([*lines, *["Rewrites"] * bool(changes), *changes, *method])


def _splitting(model: Model, engine: Splitting) -> tuple[list[str], list[str]]:
    """The lines on presolve, and those on the method."""
    presolved = engine.presolved
    elimination, rewrites = presolved.elimination, presolved.rewrites
    made = [term for rewrite in rewrites for term in rewrite.new]
    numbers = {term: f"[{number}]" for number, term in enumerate([*model.terms, *made])}
    numbers |= {new: numbers[old] for old, new in zip(model.terms, presolved.coordinates.model.terms, strict=True)}
    if elimination:
        numbers |= {new: numbers[old] for old, new in elimination.new.items()}

    def name(terms: Sequence[Term]) -> str:
        return " + ".join(numbers[term] for term in terms) or "0"

    heading, split, changes = "Split", engine.split.describe(name), []
    if model.blocks and not isinstance(engine.split, WrittenSplit):
        parts = {numbers[term]: own for term, own in zip(model.terms, block_lines(model, model.blocks)[1], strict=True)}
        for rewrite in rewrites:
            own = [part for term in rewrite.old for part in parts[numbers[term]]]
            parts |= {numbers[term]: own for term in rewrite.new}
        heading += ", where z is " + ("what remains of (y, s)" if elimination else "(y, s)")
        split = [relettered(line, parts) for line in split]
    if elimination:
        equality = elimination.equality
        changes.append(f"  {name([equality])} is solved for {equality.size:,} unknowns, in {name(elimination.moved)}")
    for rewrite in rewrites:
        new = " + ".join(f"{numbers[term]} {term}" for term in rewrite.new) or "nothing"
        changes.append(f"  {name(rewrite.old)} becomes {new}")
    return changes, [f"Method: {engine.name}", f"  {engine.reason}", heading, *(f"  {line}" for line in split)]


class ProgressPrinter:
    """A callback that prints each record as a row of a table, and then calls the user's."""

    def __init__(self, callback: Callable[[Record], object] | None) -> None:
        self.callback = callback
        self.heading = "\niteration       objective  violation stationarity   epsilon       gap  seconds\n"

    def __call__(self, record: Record) -> None:
        print(
            f"{self.heading}{record.iteration:9,} {record.objective:15.8g} {record.violation:10.1e} "
            f"{record.stationarity:12.1e} {record.epsilon:9.1e} {record.gap:9.1e} {record.seconds:8.2f}",
            flush=True,
        )
        self.heading = ""
        if self.callback:
            self.callback(record)
