"""What inequalities add to the compiled pass over groups."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._arrays import Array
from clmfort.inference.bounded import BoundedTable
from clmfort.inference.table import EstimateTable
from clmfort.solve.checks import NON_ESTIMABLE


def bounded_table(
    relaxed: EstimateTable,
    params: Array,
    binding: NDArray[np.bool_],
    rows: Array,
    equations: Callable[[int, int], Array],
) -> BoundedTable:
    """`binding` flags the `rows` [A a] for each group; `equations` gives [R r] for some groups."""
    ranges = partial(_ranges, rows, equations)
    binds = binding @ (rows[:, :-1] != 0)
    return BoundedTable(
        params, relaxed.errors, relaxed.kinds, relaxed.df, relaxed.values, ranges, binds
    )


def may_be_held(table: BoundedTable) -> NDArray[np.bool_]:
    """The groups in which an inequality binds on a coefficient that is not estimable."""
    return np.asarray(((table.kinds == NON_ESTIMABLE) & table.binds).any(1))


def _ranges(rows: Array, equations: Callable[[int, int], Array], limits: Array) -> Array:
    """The whole ranges, whatever the `limits`, so that groups can share them."""
    p, stack = rows.shape[1] - 1, equations(0, len(limits))
    distinct = stack[:1] if (stack == stack[0]).all() else stack
    return np.array([_kernels.function_ranges(each, rows, np.eye(p, p + 1)).T for each in distinct])
