"""Constraints, hypotheses and functions, from matrices or from text, as rows of [R r]."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays, _verdicts
from clmfort._arrays import Array
from clmfort._kernels import augmented, is_ready
from clmfort._limits import check_equations
from clmfort.data import inputs
from clmfort.data.alignment import NumberedNames, check_aligned, has_labelled_rows, is_series
from clmfort.data.arrow import materialized
from clmfort.data.sums import Sums
from clmfort.equations import scipy_objects
from clmfort.equations.matrices import Equations as Equations
from clmfort.equations.parser import CONSTANT, Parser, Terms
from clmfort.equations.row_labels import places_of
from clmfort.equations.statements import Kind as Kind
from clmfort.equations.statements import rows_of
from clmfort.errors import CLMError, ParseError

EquationsLike: TypeAlias = "str | Sequence[str] | tuple[ArrayLike, ArrayLike] | Equations"
ConstraintsLike: TypeAlias = "EquationsLike | scipy_objects.Limits | Sequence[Any]"


class Design(Terms, Protocol):
    """What a formula knows of its columns beyond their names."""

    def rows_at(self, new: Any) -> Any:
        """The rows of X for new data, perhaps sparse, with NaN in those that lack a value."""

    def term_hypothesis(self, term: str, sums: Sums) -> Array:
        """Functions that are all zero when the term has no effect. `sums` shows the empty cells."""

    def check_prior_from(self, earlier: Any) -> None:
        """Refuse the prior of a design in which a coefficient of the same name means another."""


def read_equations(
    given: Any,
    names: tuple[str, ...],
    design: Design | None = None,
    kind: Kind = "constraint",
    sums: Sums | None = None,
    *,
    taker: str = "this method",
) -> Equations:
    """As `read_constraints`, for a `taker` that cannot use an inequality."""
    equations = read_constraints(given, names, design, kind, sums)
    if equations.has_inequalities:
        text = equations.text(equations.places(unequal=True)[0])
        taker, hint = ("test()", "; see test_order()") if kind == "hypothesis" else (taker, "")
        raise ParseError(f"{taker} takes only equalities, not the inequality {text:.200}{hint}")
    return equations


def read_constraints(
    given: Any,
    names: tuple[str, ...],
    design: Design | None = None,
    kind: Kind = "constraint",
    sums: Sums | None = None,
) -> Equations:
    """Text, SciPy's objects, a pair (R, r), or a list of those. All but constraints may be a bare
    matrix too.

    With the `sums` of a fit, the name of a term stands for the hypothesis that it has no effect.
    """
    if isinstance(given, Equations):
        return given
    if kind == "constraint" and type(given) is tuple and len(given) == 2:
        R, r = given
        if is_ready(r) and is_ready(R, len(r), len(names)):
            return Equations(augmented(R, r), names)
    if given is None or (isinstance(given, list | tuple) and not given):
        return Equations(np.empty((0, len(names) + 1)), names)
    if scipy_objects.is_one(given):
        if kind == "function":
            raise CLMError(f"a {type(given).__name__} is not a function to estimate")
        return scipy_objects.read(given, names)
    if _is_mixed_list(given):
        parts = [read_constraints(each, names, design, kind, sums) for each in given]
        return Equations.stack(parts)
    given = materialized(f"the {kind}", given)
    if hasattr(given, "__array__") and inputs.column_labels(given) is None:
        array = np.asarray(given)
        if array.ndim == 1 and array.dtype.kind in "OUT":
            given = array.tolist()
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        return _from_text(texts, names, design, kind, sums)
    if kind == "function":
        return _from_matrices("the functions", given, 0.0, names)
    if _is_pair(given, kind, names):
        return _from_matrices("R" if kind == "constraint" else "G", given[0], given[1], names)
    if kind == "hypothesis":
        equations = _from_matrices("the hypothesis", given, 0.0, names)
        if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
            _verdicts.warn(
                f"a dict is a row of G, so this tests {equations.text(0):.200}. In statsmodels it"
                " gives the coefficients' values: write the hypothesis as text, or as (dict, 0)",
                UserWarning,
            )
        return equations
    raise CLMError(
        "constraints must be a pair (R, r), a string such as 'a + b = 1', SciPy's Bounds or"
        f" LinearConstraint, or a list of those, not this {type(given).__name__}"
    )


def check_wording(
    texts: Sequence[str], names: tuple[str, ...], design: Design | None, kind: Kind
) -> None:
    """Refuse text that cannot be read, before there are any sums to read it with."""
    parser = Parser(names, design)
    for text in texts:
        for statement in parser.statements(text, whole_terms=kind == "hypothesis"):
            if statement.term is None:
                list(rows_of(text, statement, kind))


def _is_mixed_list(given: Any) -> bool:
    """Whether each element is to be read alone, as in [(R, r), "a = b"]."""
    if not isinstance(given, list | tuple):
        return False
    pairs = [each for each in given if isinstance(each, tuple) and len(each) == 2]
    texts = sum(isinstance(each, str) for each in given)
    if pairs and len(pairs) + texts == len(given):
        # Without text, tuples of numbers or of tuples are the two parts of a single pair.
        matrices = all(hasattr(R, "__len__") and not isinstance(R, tuple) for R, _ in pairs)
        return texts > 0 or (matrices and isinstance(given, list))
    return any(map(scipy_objects.is_one, given))


def _is_pair(given: Any, kind: Kind, names: tuple[str, ...]) -> bool:
    if not isinstance(given, list | tuple) or len(given) != 2:
        return False
    if kind == "constraint":
        return True
    rows = [row for row in given if is_series(row) or isinstance(row, Mapping)]
    if len(rows) == 2 and {str(label) for label, _ in rows[1].items()} <= set(names):
        return False
    # Two numbers are one row, and two rows a matrix, where the right side may be left out.
    left, right = (_arrays.numbers("the hypothesis", _values(part)) for part in given)
    return bool(left.ndim and (left.ndim == 2 or right.size == 1))


def _values(part: Any) -> Any:
    is_table = inputs.column_labels(part) is not None or has_labelled_rows(part)
    return [[0.0]] if is_table else part


def _from_matrices(name: str, left: Any, right: Any, names: tuple[str, ...]) -> Equations:
    if getattr(left, "ndim", 1) == 2:
        check_aligned(**{name: left, "the right side": right})
    rows = _arrays.rows(name, _by_name(name, left, names), len(names))
    side = _arrays.vector("the right side", right)
    if len(side) != len(rows) and np.ndim(right):
        raise CLMError(f"{name} has {len(rows)} rows, but the right side has {len(side)} elements")
    if is_series(right) and not hasattr(left, "iloc"):
        unlabelled = Equations(augmented(rows, side), names)
        side = side[places_of("the right side", list(right.index), unlabelled) or slice(None)]
    return Equations(
        augmented(rows, side if len(side) == len(rows) else side.repeat(len(rows))), names
    )


def _by_name(name: str, table: Any, names: tuple[str, ...]) -> Any:
    """A table's columns in the order of the design's. Those that it lacks are zero."""
    table = materialized(name, table)
    if has_labelled_rows(table):
        return np.vstack(
            [_arrays.rows(name, _by_name(name, row, names), len(names)) for row in table]
        )
    if is_series(table):
        table = table.to_frame().T
    labels = inputs.column_labels(table)
    if labels is None:
        return table
    values, found = inputs.design_matrix(table, None)
    if labels == list(range(len(labels))):
        if not set(found := tuple(map(str, labels))) <= set(names):
            return values
    elif isinstance(names, NumberedNames) and set(labels) <= set(range(len(names))):
        found = tuple(names[int(label)] for label in labels)
    places = {each: j for j, each in enumerate(names)}
    if unknown := [repr(label) for label in found if label not in places]:
        raise CLMError(f"{name} has a column {_verdicts.listed(unknown)}, which the model has not")
    matrix = np.zeros((len(values), len(names)))
    matrix[:, [places[label] for label in found]] = values
    return matrix


def _from_text(
    texts: Sequence[str],
    names: tuple[str, ...],
    design: Design | None,
    kind: Kind,
    sums: Sums | None,
) -> Equations:
    parser = Parser(names, design)
    rows: list[dict[int, float]] = []
    written: list[str | None] = []
    senses: list[int] = []
    for text in texts:
        for statement in parser.statements(text, whole_terms=sums is not None):
            if design and sums and statement.term is not None:
                functions = design.term_hypothesis(statement.term, sums)
                rows += [{j: row[j] for j in np.flatnonzero(row).tolist()} for row in functions]
                written += [f"no effect of the term {statement.term}"] * len(functions)
                senses += [0] * len(functions)
            else:
                for row, words, sense in rows_of(text, statement, kind):
                    rows.append(row)
                    written.append(" ".join(words.splitlines()))
                    senses.append(sense)
                    check_equations(len(rows), len(names))
            check_equations(len(rows), len(names))
    matrix = np.zeros((len(rows), len(names) + 1))
    for i, row in enumerate(rows):
        for j, value in row.items():
            matrix[i, j] = -value if j == CONSTANT else value
    return Equations(matrix + 0.0, names, tuple(written), tuple(senses))
