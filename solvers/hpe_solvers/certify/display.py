"""Rows of labels and texts, as a table for a terminal or for a notebook."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import Any

from hpe_solvers.certify.console import printable

#: A label, which may be empty, and its text.
Row = tuple[str, str]

#: The figures that every certificate has.
FIGURES = "objective", "violation", "stationarity", "epsilon"

LABEL_WIDTH = 14
STYLE = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'
# Notebooks would otherwise typeset a name such as "$5 or $6" as a formula.
NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'


class Tabular:
    """A notebook shows such an object as the table of its `_rows`. Nothing in them is read as markup."""

    def _rows(self) -> list[Row]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(f"{label:{LABEL_WIDTH}}{text}" if label else text for label, text in self._rows())

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        rows = (f"<tr><th {STYLE}>{escape(a)}</th><td {STYLE}>{escape(b)}</td></tr>" for a, b in self._rows())
        return f"<table {NO_FORMULAS}>{''.join(rows)}</table>"


class Outline(str, Tabular):
    """Text whose headings have their lines indented below them. In a notebook each heading is a row."""

    def _rows(self) -> list[Row]:
        sections: list[list[str]] = []
        for line in self.splitlines():
            if sections and line.startswith(" "):
                sections[-1].append(line.strip())
            else:
                sections.append([line])
        return [(heading, "\n".join(lines)) if lines else ("", heading) for heading, *lines in sections]

    __str__ = Tabular.__str__

    def __repr__(self) -> str:
        return printable(self[:])


def certificate_rows(certificate: Any, claim: str) -> list[Row]:
    """The figures that every certificate has, and what they prove."""
    return [
        ("objective", f"{certificate.objective:.8g}"),
        ("violation", f"{certificate.violation:.1e} (relative)"),
        ("stationarity", f"{certificate.stationarity:.1e} (relative)"),
        ("epsilon", f"{certificate.epsilon:.1e}"),
        ("", claim),
    ]


def rounded(value: float, digits: int, up: bool) -> str:
    """A bound to this many digits, rounded in the direction that keeps it true."""
    return f"{float(Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(value)):.{digits}g}"


def stated_bound(sense: int, least: float, digits: int, slope: float | None = None) -> str:
    """A lower bound, less slope · R if there is a slope, with the user's sign."""
    side, sign = ("at least", "-") if sense > 0 else ("at most", "+")
    text = f"{side} {rounded(sense * least, digits, up=sense < 0)}"
    return text if slope is None else f"{text} {sign} {float(rounded(slope, 2, up=True)):.1e} R"
