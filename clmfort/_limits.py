"""Sizes past which input is refused at once, before anything large is allocated."""

from clmfort.errors import CLMError

MAX_PARAMETERS = 10_000
MAX_SIGMA_ORDER = 20_000
MAX_EQUATION_LENGTH = 2_000_000
MAX_EQUATION_DEPTH = 100
MAX_EQUATION_CELLS = 2 * MAX_PARAMETERS**2

# On two threads, OpenBLAS crashes in dsyrk, and so in dpotrf, from about order 15,000.
SAFE_BLAS_ORDER = 10_000


def check_parameters(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise CLMError(f"the model has {count:,} parameters, and the limit is {MAX_PARAMETERS:,}")


def check_equations(count: int, parameters: int) -> None:
    if count * parameters > MAX_EQUATION_CELLS:
        raise CLMError(
            f"there are {count:,} equations in {parameters:,} parameters, and the limit on their"
            f" product is {MAX_EQUATION_CELLS:,}"
        )
