"""The text of `explain` and of `verbose=True`."""

from collections.abc import Callable, Sequence

from hpe_model.term_names import block_lines, relettered, term_lines
from hpe_solvers import Record
from hpe_solvers.engines.textbook.written import WrittenSplit
from hpe_solvers.model import Term
from hpe_solvers.solve.run import Run


def describe(run: Run, lifted: Sequence[str]) -> str:
    """The terms, the rewrites, the method with its reason, and the split. `lifted` names atoms written as cones."""
    model, engine = run.model, run.engines.splitting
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
    lines = [f"Terms in {model.n:,} unknowns{negated}", *(f"  {line}" for line in term_lines(model))]
    if lifted:
        lines.append(f"  Written with cones and added unknowns: {', '.join(lifted)}")
    heading, split = "Split", engine.split.describe(name)
    if model.blocks:
        written, held = block_lines(model, model.blocks)
        lines += ["Two blocks: min f(y) + g(s) subject to Cy + Ds = c", *(f"  {line}" for line in written)]
        if not isinstance(engine.split, WrittenSplit):
            parts = {numbers[term]: own for term, own in zip(model.terms, held, strict=True)}
            for rewrite in rewrites:
                own = [part for term in rewrite.old for part in parts[numbers[term]]]
                parts |= {numbers[term]: own for term in rewrite.new}
            heading += ", where z is " + ("what remains of (y, s)" if elimination else "(y, s)")
            split = [relettered(line, parts) for line in split]
    shared, changes = [], []
    if coordinates.T is not None:
        shared.append("  Columns that are nearly dependent are orthogonalised")
    if coordinates.centre.any():
        shared.append("  The origin moves to the least-squares point of the rows")
    if elimination:
        equality = elimination.equality
        changes.append(f"  {name([equality])} is solved for {equality.size:,} unknowns, in {name(elimination.moved)}")
    for rewrite in rewrites:
        new = " + ".join(f"{numbers[term]} {term}" for term in rewrite.new) or "nothing"
        changes.append(f"  {name(rewrite.old)} becomes {new}")
    if why := run.engines.why_interior:
        lines += [*["Rewrites"] * bool(shared), *shared, "Method: interior-point", f"  {why}"]
        lines += [f"If it stalls: {engine.split.algorithm}", f"  {engine.reason}", *changes]
    else:
        lines += [*["Rewrites"] * bool(shared or changes), *shared, *changes]
        lines += [f"Method: {engine.split.algorithm}", f"  {engine.reason}", heading]
    return "\n".join(lines + [f"  {line}" for line in split])


class ProgressPrinter:
    """A callback that prints each record as a row of a table, and then calls the user's."""

    def __init__(self, callback: Callable[[Record], object] | None) -> None:
        self.callback = callback
        self.heading = "\niteration       objective  violation stationarity   epsilon  seconds\n"

    def __call__(self, record: Record) -> None:
        print(
            f"{self.heading}{record.iteration:9,} {record.objective:15.8g} {record.violation:10.1e} "
            f"{record.stationarity:12.1e} {record.epsilon:9.1e} {record.seconds:8.2f}",
            flush=True,
        )
        self.heading = ""
        if self.callback:
            self.callback(record)
