"""DGMPNT, which prints a matrix.

The paper does not show its layout, so this is that of Gallant's 1987 revision, for a line of 132.
The formats are tested against gfortran's answers, in `tests/legacy/fortran/`.
"""

from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort._arrays import Array, count
from clmfort.legacy.arguments import matrix
from clmfort.legacy.editing import edit_d, edit_f

PRINTED_AS_ZERO = 1e-38

_WIDTH = 12
_COLUMNS_IN_A_BLOCK = 10
# An element takes the decimals of the first bound that it is below. None stands for 1PD12.4.
_DECIMALS = (
    (PRINTED_AS_ZERO, 1),
    (1e-4, None),
    (1e-2, 8),
    (1e-1, 6),
    (1e1, 5),
    (1e2, 4),
    (1e3, 3),
    (1e4, 2),
    (1e5, 1),
    (1e8, 0),
)


def DGMPNT(A: ArrayLike, N: ArrayLike, M: ArrayLike, *, file: TextIO | None = None) -> None:
    """Print a matrix, ten columns to a block, centred on a line printer's page.

    Parameters
    ----------
    A : array_like
        A flat or Fortran-ordered array whose first N × M elements hold the matrix column by
        column, or the N × M matrix itself.
    N, M : int
        The numbers of rows and columns.
    file : text file, optional
        Where to print. The default is standard output.

    Examples
    --------
    >>> DGMPNT([1, 0.002, -30, 4e9], 2, 2)  # doctest: +NORMALIZE_WHITESPACE
                COL  1      COL  2
    ROW  1     1.00000    -30.0000
    ROW  2  0.00200000  4.0000D+09
    """
    values = matrix("A", A, count("N", N, 1), count("M", M, 1))
    for line in on_paper(matrix_records(values.astype(float))):
        print(line, file=file)


def matrix_records(values: NDArray[Any]) -> Iterator[str]:
    """DGMPNT's records, carriage control included. A vector is one column."""
    values = values.reshape(len(values), -1)
    rows, columns = values.shape
    margin = " " * ((125 - _WIDTH * min(columns, _COLUMNS_IN_A_BLOCK)) // 2 + 1)
    digits = max(3, len(str(rows)))
    for first in range(0, columns, _COLUMNS_IN_A_BLOCK):
        block = values[:, first : first + _COLUMNS_IN_A_BLOCK]
        header = "".join(f"COL{first + j + 1:3d}".rjust(_WIDTH) for j in range(block.shape[1]))
        yield from ("", "", f"{margin}   {'':{digits}}{header}", "")
        for i, row in enumerate(block.tolist(), start=1):
            yield f"{margin}ROW{i:{digits}d}{''.join(map(element, row))}"


def element(value: float) -> str:
    """One field, in the format that suits the size of `value`."""
    size = abs(value)
    decimals = next((decimals for bound, decimals in _DECIMALS if size < bound), None)
    if decimals is None:
        return edit_d(value, _WIDTH, 4, leading_digit=True)
    return edit_f(value, _WIDTH, decimals)


def last_place(values: Array) -> Array:
    """A unit of the last digit that `element` prints of each value."""
    sizes = np.maximum(np.abs(values), PRINTED_AS_ZERO)
    bounds = [bound for bound, _ in _DECIMALS]
    fixed = np.array([np.nan if places is None else places for _, places in _DECIMALS] + [np.nan])
    decimals = fixed[np.searchsorted(bounds, sizes, side="right")]
    return np.asarray(10 ** np.where(np.isnan(decimals), np.floor(np.log10(sizes)) - 4, -decimals))


def on_paper(records: Iterable[str]) -> Iterator[str]:
    """The lines that a printer makes of records whose first column is carriage control.

    The only page eject in MAIN is its first record, so "1" needs no form feed.
    """
    for record in records:
        if record.startswith("0"):
            yield ""
        yield record[1:]
