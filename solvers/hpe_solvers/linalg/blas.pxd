from hpe_solvers.linalg.pointers cimport Doubles

cdef double inner(int n, Doubles x, Doubles y) noexcept nogil
cdef void axpy(int n, double alpha, Doubles x, Doubles y) noexcept nogil
cdef void gemv(bint transposed, int m, int n, double alpha, Doubles A, int lda, Doubles x, double beta, Doubles y) noexcept nogil
cdef void gemm_nt(int m, int n, int k, double alpha, Doubles A, int lda, Doubles B, double beta, Doubles C, int ldc) noexcept nogil
cdef void trsv(bint transposed, bint unit, int n, Doubles L, int lda, Doubles x) noexcept nogil
