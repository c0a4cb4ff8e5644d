"""The choice of a method."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpe_solvers.arrays import Array
from hpe_solvers.linear.costs import SPARSE
from hpe_solvers.linear.factors import SOLVES
from hpe_solvers.methods.exact_bd import ExactBd
from hpe_solvers.methods.tseng_bd import TsengBd
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.saddle import SaddleSplit
from hpe_solvers.splits.split import Split
from hpe_solvers.splits.two_block import TwoBlockSplit


@dataclass(frozen=True)
class Choice:
    algorithm: str
    split: Split
    reason: str


def choose(terms: Sequence[Term], columns: Array, settings: Settings) -> Choice:
    if settings.algorithm in ("auto", "admm"):
        return Choice("admm", TwoBlockSplit(terms, columns, settings), "")
    return Choice(
        settings.algorithm,
        SaddleSplit(terms, columns, settings, ExactBd if settings.algorithm == "exact-bd" else TsengBd),
        "",
    )
