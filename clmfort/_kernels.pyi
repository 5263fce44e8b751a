import numpy as np
from numpy.typing import NDArray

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
