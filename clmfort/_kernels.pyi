from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array

# base.pxi
VARIANTS: tuple[str, ...]
VARIANT: str

# svd.pxi
TOLERANCES: tuple[float, float, float]
SVD_CROSSOVERS: tuple[int, int]

# A factor that is not wanted comes back as None.
def svd(
    a: NDArray[np.float64], want_u: bool = True, want_vt: bool = True, hand_over: bool = True
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]: ...

# tasks.pxi
def limit_threads(count: Callable[[], int]) -> None: ...

# arrays.pxi
def all_finite(values: Array) -> bool: ...
def is_ready(values: object, length: int = -1, width: int = 0) -> bool: ...
def augmented(left: Array, right: Array) -> Array: ...
def dd_product(a: Array, b: Array) -> Array: ...
def dd_sum(a: Array, b: Array) -> Array: ...
def dd_orthonormalize(a: Array, width: int) -> Array: ...

# accumulate.pxi
def unsafe_columns(sums: Array) -> list[int]: ...
def accumulate(
    sums: Array,
    X: Array,
    y: Array,
    weights: Array | None,
    scales: Array | None,
    first_row: int,
    threaded: bool = False,
) -> None: ...

# sparse.pxi
Sparse: TypeAlias = tuple[NDArray[Any], NDArray[Any], Array, Array | None, int]

def sparse_sums(
    X: Sparse, y: Array | None, weights: Array | None, scales: Array | None
) -> Array: ...
def level_means(
    X: Sparse, y: Array | None, weights: Array | None, levels: NDArray[Any], count: int
) -> tuple[Sparse, NDArray[np.intp], Array]: ...
def add_sparse_product(out: Array, X: Sparse, b: Array) -> None: ...
def sparse_forms(X: Sparse, matrix: Array, Z: Sparse, partners: NDArray[Any]) -> Array: ...

# equations.pxi
def examine_equations(
    equations: Array,
    units: Sequence[int],
    params: Array,
    leading: int = 0,
    cutoff: float | None = None,
) -> tuple[tuple[int, ...], tuple[int, ...]]: ...

# rounding.pxi
ROUNDING_MARGIN: float  # a singular value this many times the columns' errors is clear of them

# solution.pxi
PRECISION: float  # of cross-products in double-double

class Solution:
    rank: int  # of W = X Q
    params: Array  # (2, 1, p): the shortest minimiser in double-double
    estimates: Array  # the same, rounded
    overflows: bool  # they, the root of sse or, with `matrices`, the covariance
    stray: bool  # X'y is not in the range of X'X
    sse: float
    residual_norm: float  # the root of sse, which may itself overflow
    sse_doubt: float  # a bound on its relative error: inf if it is 0, below 0 if it was
    term_size: float  # the length of y plus those of the columns times their coefficients
    kept: float  # the relative singular values on either side of the cutoff, roughly if far from it
    dropped: float
    cutoff: float
    equation_cutoff: float  # the same for R
    magnification: (
        float  # the norm of the inverse of R's pivot block, its rows and X's columns scaled
    )
    errors: Array | None  # as given. What they explain is not counted in `dropped`
    null_error: float  # relative, of the null space, if the data are coarser than doubles
    near_rounding: bool  # the rank is a close decision, given those
    precision: float  # the relative error of the cross-products
    independent: tuple[int, ...]  # a largest independent set of constraints
    conflict: tuple[int, ...]  # constraints that contradict each other, if any
    # Without `matrices`:
    root: Array  # (2, rank, p), with root' root = (W'W)+
    spread: Array  # the lengths of its columns
    kinds: NDArray[np.int8]  # 0 estimable, 1 specified, 2 non-estimable
    free: Array  # rows that span the null space of R
    null: Array  # rows that span the null space of X and R together
    units: tuple[int, ...]  # column j of [X y] has a length near 2**units[j]
    # With `matrices`:
    unscaled: Array  # (W'W)+
    projectors: tuple[Array, Array, Array, Array]

def solve(
    gram: Array,
    exponents: Sequence[int] | None,
    equations: Array,
    plain: bool,
    cutoff: float | None = None,
    matrices: bool = False,
    rounding: float = 0,
    removed: Array | None = None,
    errors: Array | None = None,
    equation_cutoff: float | None = None,
) -> Solution: ...

# moments.pxi
def find_defect(matrix: Array) -> tuple[int, int] | None: ...
def bordered(xpx: Array, xpy: Array, ypy: float) -> Array: ...

# functions.pxi
def decompose_functions(
    functions: Array, params: Array, covariance: Array, projectors: Sequence[Array]
) -> tuple[tuple[Any, ...], float]: ...
def quadratic_form(values: Array, covariance: Array) -> tuple[float, int]: ...

# active_set.pxi
def least_distances(
    effects: Array, flat: int, slacks: Array, precise: bool
) -> tuple[Array, NDArray[np.intp]]: ...
def opposed_columns(effects: Array, error: float = 0) -> tuple[int, ...]: ...

# inequalities.pxi
def solve_inequalities(
    gram: Array, exponents: Sequence[int], equations: Array, inequalities: Array, relaxed: Solution
) -> tuple[Solution, tuple[int, ...], tuple[int, ...], tuple[int, ...]]: ...

# ranges.pxi
def function_ranges(
    equations: Array, inequalities: Array, functions: Array, limits: Array | None = None
) -> Array: ...

# groups.pxi
def solve_groups(
    X: Array,
    y: Array,
    weights: Array | None,
    bounds: NDArray[np.intp],
    equations: Array,
    cutoff: float | None = None,
    inequalities: Array | None = None,
    sandwich: tuple[float, int, NDArray[np.int64] | None, Array | None, Array] | None = None,
) -> tuple[NDArray[Any], ...]: ...

# decimals.pxi
def read_decimals(
    text: bytes, delimiter: int, mark: int, width: int
) -> NDArray[np.float64] | None: ...
