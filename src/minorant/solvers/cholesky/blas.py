"""SciPy's BLAS on parts of flat column-major arrays, from inside cached kernels.

Numba's own linear algebra copies every submatrix. Here a matrix is an address and a stride, and
`cell` is scratch from `new_cell`, through which Fortran's arguments pass by reference.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from minorant.core.arrays import Floats
from minorant.core.jit import subroutine


def _routine(name: str, arguments: int) -> Any:
    # A symbol is resolved when the cache is loaded; a raw address would be stale.
    symbol = f"minorant_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(symbol, types.void(*[types.intp] * arguments))


_gemm, _syrk = _routine("dgemm", 13), _routine("dsyrk", 10)
_N, _T, _L, _ALPHA, _BETA = 24, 25, 26, 32, 40  # byte offsets in a cell


def new_cell() -> Any:
    cell = np.zeros(12, dtype=np.int32)
    cell.view(np.uint8)[_N : _L + 1] = list(b"NTL")
    return cell


@subroutine
def address(array: Floats, index: int) -> int:
    return np.intp(array.ctypes.data) + 8 * index  # type: ignore[return-value]


@subroutine
def _fill(cell: Any, m: int, n: int, k: int, a: int, c: int, alpha: float, beta: float) -> int:
    cell[0], cell[1], cell[2], cell[3], cell[4] = m, n, k, a, c
    reals = cell.view(np.float64)
    reals[_ALPHA // 8], reals[_BETA // 8] = alpha, beta
    return np.intp(cell.ctypes.data)  # type: ignore[return-value]


@subroutine
def add_product(
    cell: Any,
    m: int,
    n: int,
    k: int,
    alpha: float,
    a: int,
    stride: int,
    beta: float,
    c: int,
    own: int,
) -> None:
    """C = beta C + alpha A A[:n]', where A is m by k and C has stride `own`."""
    p = _fill(cell, m, n, k, stride, own, alpha, beta)
    _gemm(p + _N, p + _T, p, p + 4, p + 8, p + _ALPHA, a, p + 12, a, p + 12, p + _BETA, c, p + 16)


@subroutine
def set_square(cell: Any, n: int, k: int, alpha: float, a: int, stride: int, c: int) -> None:
    """The lower triangle of C = alpha A A', where A is n by k and C has stride n."""
    p = _fill(cell, n, n, k, stride, n, alpha, 0.0)
    _syrk(p + _L, p + _N, p, p + 8, p + _ALPHA, a, p + 12, p + _BETA, c, p + 16)
