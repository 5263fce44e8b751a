"""What a `Fit` offers beyond its coefficients: figures of merit, experiments and influence."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, NotEstimableError
from clmfort.formula.column_layout import Layout
from clmfort.formula.design import LayoutDesign
from clmfort.formula.grid import reference_grid
from clmfort.formula.term_tests import without_terms
from clmfort.inference import goodness
from clmfort.inference.anova import Anova, Row, compare, hypothesis_row, restricted, tabulate
from clmfort.inference.ftests import FTest
from clmfort.inference.influence import Influence, influence_from, measure_rows
from clmfort.inference.means import Cells, MarginalMeans
from clmfort.inference.model import Model
from clmfort.solve.solved import Solved


class Analyses:
    """The base class of `Fit`, which has no other use."""

    _model: Model

    @cached_property
    def _by_name(self) -> dict[str, float]:
        """The dict is what is cached, since a read-only view of it cannot be pickled."""
        return dict(zip(self._model.names, self._model.table.values.tolist(), strict=True))

    @property
    def coef(self) -> Mapping[str, float]:
        """`params` by name, read-only."""
        return MappingProxyType(self._by_name)

    @property
    def rsquared_adj(self) -> float:
        """R² adjusted for the number of free parameters."""
        return goodness.rsquared_adj(self._model)

    @property
    def llf(self) -> float:
        """The log-likelihood for normal errors, with the weights or `sigma` as given."""
        return goodness.log_likelihood(self._model)

    @property
    def aic(self) -> float:
        """-2 llf + 2k, for k free coefficients."""
        return goodness.aic(self._model)

    @property
    def bic(self) -> float:
        """-2 llf + k log(nobs), for k free coefficients."""
        return goodness.bic(self._model)

    @cached_property
    def _overall(self) -> FTest:
        return goodness.overall_test(self._model)

    @property
    def fvalue(self) -> float:
        """F against a constant, or zero if X spans none. NaN if the constraints exclude that."""
        return self._overall.fvalue

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall.pvalue

    def anova(self, type: Literal[1, 2, 3] = 3) -> Anova:
        """Test each term of the formula, within the constraints and with the fit's covariance.

        Type 1 adds the terms in turn. Type 2 adds each to all that do not contain it, as `a:b`
        contains `a`. Type 3 is `test` of each term. None depends on how the factors are coded.

        Examples
        --------
        >>> from clmfort import fit_formula
        >>> data = {"y": [3, 5, 4, 8, 9, 7, 12, 15], "g": list("pppqqqrr")}
        >>> table = fit_formula("y ~ g", data).anova(type=1)
        >>> table.names, table.df, table.ss.round(6)
        (('g', 'Residual'), array([2, 5]), array([108.375,   8.5  ]))
        """
        if isinstance(type, bool) or not isinstance(type, int | np.integer) or not 0 < type < 4:
            raise CLMError(f"the type of an anova must be 1, 2 or 3, not {type!r}")
        model = self._model
        design = _design(model, "anova")
        layout = design.layout
        intercept = type == 3 and "Intercept" in design.terms  # absorbed effects take its place
        terms = [k for k, term in enumerate(layout.terms) if term or intercept]
        rows = _type_three(model, design) if type == 3 else _nested(model, layout, terms, type)
        return tabulate(model, int(type), [layout.term_names[k] for k in terms], list(rows))

    def marginal_means(
        self,
        factor: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> MarginalMeans:
        """The mean at each level of a factor, with equal weight on the levels of the others.

        Covariates are at their unweighted means, as in emmeans: `log(x)` is the log of the mean
        of x. A mean over an empty cell is not estimable.

        Parameters
        ----------
        factor : str or list of str
            ``"a:b"`` or a list gives a mean for each cell. ``C(dose)`` may be called ``dose``.
        by : str or list of str
            Separate means, and separate comparisons, for each level of these.
        at : dict
            One value or several for a covariate, or the levels of a factor to use. Several are
            averaged over, unless the name is in `factor` or `by`.

        Examples
        --------
        >>> from clmfort import fit_formula
        >>> data = {"y": [1, 3, 6, 5, 9], "a": list("pppqq"), "b": list("uuvuv")}
        >>> means = fit_formula("y ~ a * b", data).marginal_means("a")
        >>> means.names, means.value
        (('p', 'q'), array([4., 7.]))
        """
        model = self._model
        design = _design(model, "marginal_means")
        if model.solved.sums.absorbed:
            raise CLMError(
                "marginal means would average over the absorbed effects: estimate differences of"
                " coefficients, or write the factors as C(g)"
            )
        covariates = design.covariates(model.problem.sample.sums)
        rows, *described = reference_grid(design.layout, covariates, factor, by, at)
        cells = Cells._make(described)
        return MarginalMeans(cells.functions(model, np.c_[rows, np.zeros(len(rows))]), cells)

    def influence(self) -> Influence:
        """The leverage, scaled residuals and influence of each row, from one pass over them.

        Examples
        --------
        >>> from clmfort import fit
        >>> fit([[1, 0], [1, 0], [1, 0], [0, 1]], [1, 2, 6, 5], "x1 = x2").influence().redundancy
        array([0.75, 0.75, 0.75, 0.75])
        """
        return influence_from(measure_rows(self._model))


def _design(model: Model, asker: str) -> LayoutDesign:
    if not isinstance(design := model.problem.design, LayoutDesign):
        raise CLMError(
            f"{asker} needs the terms of one formula: use fit_formula, or cross-products that"
            " clmfort accumulate saved"
        )
    return design


def _type_three(model: Model, design: LayoutDesign) -> Iterator[Row]:
    sums = model.filled_cells()
    for name in design.terms:
        try:
            rows = design.term_hypothesis(name, sums)
        except NotEstimableError as error:
            yield Row(0, note=str(error).replace(f"the term {name} cannot be tested: ", "", 1))
        else:
            yield hypothesis_row(model, Equations(np.c_[rows, np.zeros(len(rows))], model.names))


def _nested(model: Model, layout: Layout, terms: list[int], kind: int) -> Iterator[Row]:
    @lru_cache(2)
    def without(gone: frozenset[int]) -> Solved:
        return restricted(model, without_terms(layout, gone))

    for k in terms:
        own = set(layout.terms[k])
        later = frozenset(j for j in terms if (j > k if kind == 1 else own < set(layout.terms[j])))
        yield compare(model, without(later | {k}), without(later))
