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
_ONE = np.ones(1)


@cache
def _routine(name: str) -> tuple[Any, Any]:
    """The BLAS or LAPACK function of this name, and the C type of its integers."""
    capsule = (vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"])[name]
    signature = _name_of(capsule)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))
    integer = ctypes.c_int if b" int *" in signature else ctypes.c_int64
    return function(_address_of(capsule, signature)), integer


def _call(name: str, *arguments: bytes | int | Array) -> int:
    """Fortran takes everything by address. The last integer is returned: LAPACK's `info`."""
    function, integer = _routine(name)
    held = [integer(each) if isinstance(each, int) else each for each in arguments]
    function(
        *(
            each.ctypes.data
            if isinstance(each, np.ndarray)
            else (each if isinstance(each, bytes) else ctypes.addressof(each))
            for each in held
        )
    )
    return int(held[-1].value)  # type: ignore[union-attr]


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
        result = np.array(columns, dtype=float, order="F")
        return self._apply("dtrsm", self._lower, b"T" if transposed else b"N", result)

    def solve(self, columns: Array) -> Array:
        return self.whiten(self.whiten(columns), transposed=True)

    @cached_property
    def inverse(self) -> Array:
        """L⁻¹."""
        inverse = np.triu(self._lower.T).T
        _call("dtrtri", b"L", b"N", self._size, inverse, self._size, 0)
        return inverse

    def forms(self, columns: Array) -> Array:
        """v' (L L')⁻¹ v for each column v, which may be overwritten. Over many columns, a product
        with the inverse is faster than solving."""
        white = self._apply("dtrmm", self.inverse, b"N", np.asfortranarray(columns, dtype=float))
        return np.einsum("ij,ij->j", white, white)

    def _apply(self, name: str, lower: Array, transpose: bytes, columns: Array) -> Array:
        size, (rows, count) = self._size, columns.shape
        assert rows == size
        _call(name, b"L", b"L", transpose, b"N", size, count, _ONE, lower, size, columns, size)
        return columns
