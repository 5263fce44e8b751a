"""What a fit knows of its formula's terms. It needs neither the rows nor pandas."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from clmfort._arrays import Array
from clmfort._verdicts import listed, warn
from clmfort.data.inputs import new_rows
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Layout, Variable
from clmfort.formula.comparing import coding_differences
from clmfort.formula.grid import Covariates, SummedCovariates
from clmfort.formula.term_tests import type_three

_FIGURE = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class LayoutDesign:
    """A `Design` whose formula is only a label, as it is in saved cross-products."""

    layout: Layout
    formula: str
    transforms: str | None = field(default=None, kw_only=True)  # as saved cross-products record it

    @cached_property
    def terms(self) -> Mapping[str, Sequence[int]]:
        terms = {name: self.layout.columns(k) for k, name in enumerate(self.layout.term_names)}
        # Absorbed effects take the place of the intercept.
        return {name: own for name, own in terms.items() if own or name != "Intercept"}

    def summed(self, term: str) -> Sequence[int]:
        if not self.layout.keeps_levels(self.layout.term_names.index(term)):
            raise CLMError(
                f"sum({term}) needs a coefficient for every level, but {term} is coded by"
                " contrasts: give --all-levels (in Python, all_levels=True)"
            )
        return self.terms[term]

    def effects(self, term: str, ordered: bool) -> Mapping[str, Array]:
        layout, k = self.layout, self.layout.term_names.index(term)
        if not (factors := layout.factors(k)):
            return {}
        factor = layout.variables[i := min(factors)]
        if any(layout.variables[j].labels is not None for j in layout.terms[k] if j != i):
            raise CLMError(f"the cells of {term} have no one order: name their coefficients")
        if ordered:
            _warn_of_alphabetical_order(factor)
        codings = [
            factor.coding(i in block.reduced) if i in block.variables else np.ones((factor.size, 1))
            for block in layout.blocks
            if block.term == k
        ]
        rows = np.hstack([np.empty((factor.size, 0)), *codings])
        names = (
            ":".join(level if j == i else layout.variables[j].name for j in layout.terms[k])
            for level in factor.names(reduced=False)
        )
        return dict(zip(names, rows, strict=True))

    def term_hypothesis(self, term: str, sums: Sums) -> Array:
        return type_three(self.layout, self.layout.term_names.index(term), sums)

    def covariates(self, sums: Sums | None = None) -> Covariates:
        """For marginal means. A design that has seen its table needs no `sums`."""
        assert sums is not None
        return SummedCovariates(self.layout, sums)

    def learned(self) -> dict[str, object]:
        """For each variable that may have taken figures from the rows, something to compare."""
        names = [self.formula.partition(" ~ ")[0], *(each.name for each in self.layout.variables)]
        return {name: self.transforms for name in names if self.transforms and "(" in name}

    def check_prior_from(self, earlier: Any) -> None:
        causes = list(coding_differences(earlier.layout, self.layout))
        old, new = earlier.learned(), self.learned()
        learned = [name for name in new if name in old and old[name] != new[name]]
        if learned and not (self.transforms and earlier.transforms):
            causes.append(f"{learned[0]} took its figures from other rows")
        if causes:
            raise CLMError(
                f"the prior's coefficients are not this model's, since in its fit {causes[0]}: give"
                " both the same terms, with levels and constants written out, as in"
                " C(g, levels=['a', 'b']) and I(x - 50)"
            )
        if learned:
            warn(
                f"if {listed(learned)} took figures from the rows, as center does, the prior's"
                " coefficients are not this model's: write the constants out, as in I(x - 50)",
                UserWarning,
            )

    def rows_at(self, new: Any) -> Any:
        """With no formula to compute, `new` must hold the columns of X."""
        return new_rows(new, self.layout.names)


def _warn_of_alphabetical_order(factor: Variable) -> None:
    """Sorting puts high before low, and 10mg before 5mg. Letters and rising figures pass."""
    levels = list(factor.labels or ())
    if levels != sorted(levels) or "levels=" in factor.name or levels == ["False", "True"]:
        return
    figures = [[float(each) for each in _FIGURE.findall(level)] for level in levels]
    if max(map(len, levels)) > 1 and not (all(figures) and figures == sorted(figures)):
        warn(
            f"the levels of {factor.name} are taken in alphabetical order,"
            f" {listed(map(repr, levels))}: give the order that you mean, as in"
            " C(g, levels=['low', 'high'])",
            UserWarning,
        )
