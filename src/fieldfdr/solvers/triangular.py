"""A Cholesky factor, by SciPy's own LAPACK. Its Python wrappers hold the GIL, and these calls to
the public function pointers (`scipy.linalg.cython_lapack`) do not, so threads can share the work.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from fieldfdr.arrays import Array
from fieldfdr.parallel import cached_property

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> tuple[Any, Any]:
    """The BLAS or LAPACK function of this name, and the C type of its integers."""
    capsule = (vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"])[name]
    signature = _name_of(capsule)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))
    integer = ctypes.c_int if b" int *" in signature else ctypes.c_int64
    return function(_address_of(capsule, signature)), integer


def _call(name: str, *arguments: bytes | int | float | Array) -> int:
    """Fortran takes everything by address. The last integer is returned: LAPACK's `info`."""
    function, integer = _routine(name)
    held: list[Any] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            held.append(each.ctypes.data)
        elif isinstance(each, bytes):
            held.append(each)
        else:
            number = ctypes.c_double(each) if isinstance(each, float) else integer(each)
            held.append(ctypes.byref(number))
    function(*held)
    return int(number.value)


def _apply(name: str, lower: Array, columns: Array, scale: float, transposed: bool) -> Array:
    """Overwrite the columns, which may be in either order in memory, by a triangular routine."""
    size, count = columns.shape
    assert lower.shape == (size, size) and lower.flags.f_contiguous
    assert columns.dtype == float and columns.flags.forc
    if columns.size:
        # To Fortran an array in C's order is its transpose, so the product is turned round.
        turned = not columns.flags.f_contiguous
        side, shape = (b"R", (count, size)) if turned else (b"L", (size, count))
        how = side, b"L", b"T" if transposed != turned else b"N", b"N"
        _call(name, *how, *shape, float(scale), lower, size, columns, shape[0])
    return columns


def lower_times(
    lower: Array, columns: Array, scale: float = 1.0, transposed: bool = False
) -> Array:
    """The columns are overwritten by scale L columns, or by scale L' columns."""
    return _apply("dtrmm", lower, columns, scale, transposed)


def lower_solve(lower: Array, columns: Array, transposed: bool = False) -> Array:
    """L⁻¹ columns, or L'⁻¹ columns."""
    return _apply("dtrsm", lower, np.array(columns, dtype=float, order="F"), 1.0, transposed)


def add_square(half: Array, rows: Array) -> None:
    """Add to `half` a triangle that, with its transpose, makes rows' rows."""
    (count, size), diagonal = rows.shape, half.diagonal().copy()
    assert half.shape == (size, size) and half.flags.c_contiguous and rows.flags.c_contiguous
    _call("dsyrk", b"L", b"N", size, count, 1.0, rows, size, 1.0, half, size)
    half.flat[:: size + 1] = (half.diagonal() + diagonal) / 2


class Cholesky:
    """L, where L L' is a symmetric matrix of which the upper triangle is read and overwritten."""

    def __init__(self, matrix: Array) -> None:
        # The transpose is the same matrix in LAPACK's order, which saves a copy.
        self._lower, self._size = np.asfortranarray(matrix.T, dtype=float), len(matrix)
        if failed := _call("dpotrf", b"L", self._size, self._lower, self._size, 0):
            raise np.linalg.LinAlgError(f"the covariance is singular from its row {failed}")

    @property
    def logdet(self) -> float:
        """log |L L'|."""
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def whiten(self, columns: Array, transposed: bool = False) -> Array:
        """L⁻¹ columns, or L'⁻¹ columns."""
        return lower_solve(self._lower, columns, transposed)

    def solve(self, columns: Array) -> Array:
        return self.whiten(self.whiten(columns), transposed=True)

    @cached_property
    def inverse(self) -> Array:
        """L⁻¹."""
        size, inverse = self._size, np.zeros(self._lower.shape, order="F")
        _call("dlacpy", b"L", size, size, self._lower, size, inverse, size)
        _call("dtrtri", b"L", b"N", size, inverse, size, 0)
        return inverse

    def half_of_inverse(self) -> Array:
        """A triangle that, with its transpose, makes (L L')⁻¹."""
        half = self.inverse.copy(order="F")
        _call("dlauum", b"L", self._size, half, self._size, 0)
        half.flat[:: self._size + 1] /= 2
        return half.T

    def forms(self, columns: Array) -> Array:
        """v' (L L')⁻¹ v for each column v, which may be overwritten. Over many columns, a product
        with the inverse is faster than solving."""
        white = lower_times(self.inverse, np.asfortranarray(columns, dtype=float))
        return np.einsum("ij,ij->j", white, white)
