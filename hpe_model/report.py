"""The text of `explain` and of `verbose=True`."""

from collections.abc import Callable, Sequence

from hpe_solvers import Record
from hpe_solvers.model import Term
from hpe_solvers.solve.run import Run


def describe(run: Run, lifted: Sequence[str]) -> str:
    """The terms, the rewrites, the method with its reason, and the split. `lifted` names atoms written as cones."""
    model, engine = run.model, run.workspace.splitting
    presolved = engine.presolved
    coordinates, elimination, rewrites = presolved.coordinates, presolved.elimination, presolved.rewrites
    made = [term for rewrite in rewrites for term in rewrite.new]
    numbers = {term: f"[{number}]" for number, term in enumerate([*model.terms, *made])}
    numbers |= {new: numbers[old] for old, new in zip(model.terms, coordinates.model.terms, strict=True)}
    if elimination:
        numbers |= {new: numbers[old] for old, new in elimination.new.items()}

    def name(terms: Sequence[Term]) -> str:
        return " + ".join(numbers[term] for term in terms) or "0"

    negated = ", negated to be minimised" if model.sense < 0 else ""
    lines = [
        f"Terms in {model.n:,} unknowns{negated}",
        *(f"  {numbers[term]} {term}" for term in model.terms),
    ]
    if lifted:
        lines.append(f"  Written with cones and added unknowns: {', '.join(lifted)}")
    if elimination or rewrites or not coordinates.is_identity:
        lines.append("Rewrites")
    if coordinates.T is not None:
        lines.append("  Columns that are nearly dependent are orthogonalised")
    if coordinates.centre.any():
        lines.append("  The origin moves to the least-squares point of the rows")
    if elimination:
        equality = elimination.equality
        lines.append(f"  {name([equality])} is solved for {equality.size:,} unknowns, in {name(elimination.moved)}")
    for rewrite in rewrites:
        new = " + ".join(f"{numbers[term]} {term}" for term in rewrite.new) or "nothing"
        lines.append(f"  {name(rewrite.old)} becomes {new}")
    if why := run.workspace.plan.why_interior:
        lines += ["Method: interior-point", f"  {why}", f"If it stalls: {engine.split.algorithm}"]
    else:
        lines.append(f"Method: {engine.split.algorithm}")
    lines += [f"  {engine.reason}", "Split"]
    return "\n".join(lines + [f"  {line}" for line in engine.split.describe(name)])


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
