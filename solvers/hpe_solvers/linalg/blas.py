"""SciPy's BLAS, with arguments passed by value. Matrices are stored by columns, which lie `lda` entries apart."""

import cython
from cython import address, bint
from cython.cimports.hpe_solvers.linalg.pointers import Doubles
from cython.cimports.scipy.linalg.cython_blas import daxpy, ddot, dgemm, dgemv, dtrsv

# fmt: off


def inner(n: cython.int, x: Doubles, y: Doubles) -> float:
    """⟨x, y⟩."""
    one: cython.int = 1
    return ddot(address(n), x, address(one), y, address(one))


def axpy(n: cython.int, alpha: float, x: Doubles, y: Doubles) -> cython.void:
    """y = αx + y."""
    one: cython.int = 1
    daxpy(address(n), address(alpha), x, address(one), y, address(one))


def gemv(
    transposed: bint, m: cython.int, n: cython.int, alpha: float, A: Doubles, lda: cython.int, x: Doubles, beta: float,
    y: Doubles,
) -> cython.void:
    """y = αAx + βy for an m × n matrix A, or the same with Aᵀ."""
    form: cython.char = b"T" if transposed else b"N"
    one: cython.int = 1
    dgemv(
        address(form), address(m), address(n), address(alpha), A, address(lda), x, address(one), address(beta), y,
        address(one),
    )


def gemm_nt(
    m: cython.int, n: cython.int, k: cython.int, alpha: float, A: Doubles, lda: cython.int, B: Doubles, beta: float,
    C: Doubles, ldc: cython.int,
) -> cython.void:
    """C = αABᵀ + βC for an m × k matrix A and a contiguous n × k matrix B."""
    plain: cython.char = b"N"
    transposed: cython.char = b"T"
    dgemm(
        address(plain), address(transposed), address(m), address(n), address(k), address(alpha), A, address(lda), B,
        address(n), address(beta), C, address(ldc),
    )


def trsv(transposed: bint, unit: bint, n: cython.int, L: Doubles, lda: cython.int, x: Doubles) -> cython.void:
    """x = L⁻¹x for a lower triangular L, or the same with Lᵀ. A `unit` diagonal is not read."""
    lower: cython.char = b"L"
    form: cython.char = b"T" if transposed else b"N"
    diagonal: cython.char = b"U" if unit else b"N"
    one: cython.int = 1
    dtrsv(address(lower), address(form), address(diagonal), address(n), L, address(lda), x, address(one))
