"""Results as text for a terminal and as HTML for a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from clmfort._arrays import Array
from clmfort.errors import NotEstimableError

if TYPE_CHECKING:
    from clmfort.model.results import Fit

_WIDTH = 96
_MOST_CONSTRAINTS = 60


class Table(NamedTuple):
    rows: list[list[str]]
    alignment: str  # "<" or ">" for each column
    has_header: bool = True


class Summary(str):
    """Text that prints as itself, and shows as HTML in a notebook."""

    _html: str

    @classmethod
    def of(cls, parts: Sequence[str | Table]) -> "Summary":
        summary = cls("\n\n".join(map(_as_text, parts)))
        summary._html = "<div>\n" + "\n".join(map(_as_html, parts)) + "\n</div>"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Printable:
    """Shows as text in a terminal and as tables in a notebook."""

    def _parts(self) -> list[str | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(Summary.of(self._parts()))

    def _repr_html_(self) -> str:
        return Summary.of(self._parts())._repr_html_()


def visible(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _as_text(part: str | Table) -> str:
    if isinstance(part, str):
        return textwrap.fill(visible(part), _WIDTH, break_on_hyphens=False)
    rows = [[visible(cell) for cell in row] for row in part.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [f"{side}{width}" for side, width in zip(part.alignment, widths, strict=True)]
    return "\n".join("  ".join(map(format, row, specs)).rstrip() for row in rows)


def _as_html(part: str | Table) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    lines = []
    for i, row in enumerate(part.rows):
        tag = "th" if part.has_header and not i else "td"
        cells = (
            f'<{tag} style="text-align: {"left" if side == "<" else "right"}">'
            f"{html.escape(cell)}</{tag}>"
            for cell, side in zip(row, part.alignment, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    # The classes keep MathJax from reading two dollar signs in a name as a formula.
    return '<table class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(lines) + "\n</table>"


def number(value: float, spec: str = ".6g") -> str:
    return "-" if math.isnan(value) else format(value + 0.0, spec)


def estimate_table(
    names: Sequence[str],
    values: Array,
    errors: Array,
    t: Array,
    p: Array,
    limits: Array,
    status: Any,
    alpha: float = 0.05,
) -> Table:
    level = f"{100 * (1 - alpha):g}%"
    rows = [["", "estimate", "std. error", "t", "p", f"{level} from", "to", "status"]]
    for i, name in enumerate(names):
        figures = [number(values[i]), number(errors[i])]
        figures += [number(t[i], ".3g" if abs(t[i]) >= 1e5 else ".2f"), number(p[i], ".3g")]
        rows.append([name, *figures, *map(number, limits[i]), str(status[i])])
    return Table(rows, "<>>>>>><")


def _facts(fit: "Fit") -> Table:
    variance = fit._variance
    dropped = f" ({fit.nobs_dropped:,} dropped as missing)" if fit.nobs_dropped else ""
    clusters = f" ({variance.clusters:,} clusters)" if variance.clusters else ""
    rows = [
        ["Observations", f"{fit.nobs:,}{dropped}", "Parameters", f"{len(fit.names):,}"],
        ["Residual d.f.", f"{fit.df_resid:,}", "Rank from data", f"{fit.rank:,}"],
        [
            "Residual s.d.",
            number(variance.deviation),
            "Rank of constraints",
            f"{fit.rank_constraints:,}",
        ],
        ["R-squared", number(fit.rsquared), "Covariance", fit.cov_type + clusters],
    ]
    return Table([[*row[:2], "", *row[2:]] for row in rows], "<<<<<", has_header=False)


def _constraint_parts(fit: "Fit") -> list[str | Table]:
    constraints = fit._model.constraints
    try:
        test = fit.test_constraints()
    except NotEstimableError as error:
        test, verdict = None, f"No test of the constraints: {error}."
    else:
        verdict = f"Test of the constraints: {test}."
    rows = [["", "constraint", "multiplier", "std. error", ""]]
    redundant = set(fit.redundant_constraints)
    for i in range(min(len(constraints), _MOST_CONSTRAINTS)):
        figures = ["", "", "redundant" if i in redundant else ""]
        if test and i not in redundant:
            value, error_size = test.multipliers[i], test.multiplier_se[i]
            if value or error_size:
                figures = [number(value), number(error_size), ""]
            elif not test.df_num or fit.scale:
                figures[2] = "only identifies"
        rows.append(
            [str(i + 1), textwrap.shorten(constraints.text(i), 60, placeholder=" ..."), *figures]
        )
    if len(constraints) > _MOST_CONSTRAINTS:
        rows.append(["", f"and {len(constraints) - _MOST_CONSTRAINTS:,} more", "", "", ""])
    if not any(row[2] for row in rows[1:]):
        return [Table([[*row[:2], row[4]] for row in rows], "><<"), verdict]
    return [Table(rows, "><>><"), verdict]


def summarize(fit: "Fit", alpha: float) -> Summary:
    model = fit._model
    title = "Constrained least squares" if len(model.constraints) else "Least squares"
    columns = fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha), fit.status
    parts: list[str | Table] = [
        title + (f" for {fit.response}" if fit.response else ""),
        _facts(fit),
        estimate_table(fit.names, *columns, alpha),
    ]
    if len(model.constraints):
        parts += _constraint_parts(fit)
    if len(model.exact):
        shown = range(min(len(model.exact), _MOST_CONSTRAINTS))
        rows = [["Known exactly, for want of variance"], *([model.exact.text(i)] for i in shown)]
        parts.append(Table(rows, "<"))
    if model.prior_rows:
        parts.append(f"Prior information on {model.prior_rows} functions is included.")
    if "non-estimable" in fit.status:
        parts.append(
            "A non-estimable coefficient is one of many that fit equally well; the shortest"
            " solution is shown. Add constraints, or estimate contrasts."
        )
    parts += [f"Warning: {caution}." for caution in fit.warnings]
    return Summary.of(parts)
