from hpe_solvers.linalg.pointers cimport Doubles, Parameter
from hpe_solvers.model.atoms.kernels.kernel cimport Kernel

cdef double wright_omega(double x) noexcept nogil


cdef class BoxKernel(Kernel):
    cdef Parameter lower, upper

    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef void conjugate(self, Doubles x, Doubles out) noexcept nogil
    cdef void admit(self, Doubles x) noexcept nogil
    cdef void second_derivative(self, Doubles u, Doubles out) noexcept nogil


cdef class SquareKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil
    cdef void value(self, Doubles u, Doubles out) noexcept nogil
    cdef void conjugate(self, Doubles x, Doubles out) noexcept nogil
    cdef void second_derivative(self, Doubles u, Doubles out) noexcept nogil


cdef class SquaredHingeKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil
    cdef void value(self, Doubles u, Doubles out) noexcept nogil
    cdef void conjugate(self, Doubles x, Doubles out) noexcept nogil
    cdef void admit(self, Doubles x) noexcept nogil
    cdef void second_derivative(self, Doubles u, Doubles out) noexcept nogil


cdef class HuberKernel(Kernel):
    cdef Parameter M

    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil
    cdef void value(self, Doubles u, Doubles out) noexcept nogil
    cdef void conjugate(self, Doubles x, Doubles out) noexcept nogil
    cdef void admit(self, Doubles x) noexcept nogil
    cdef void second_derivative(self, Doubles u, Doubles out) noexcept nogil


cdef class PinballKernel(Kernel):
    cdef Parameter left, right

    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef void value(self, Doubles u, Doubles out) noexcept nogil
    cdef void conjugate(self, Doubles x, Doubles out) noexcept nogil
    cdef void admit(self, Doubles x) noexcept nogil
    cdef void second_derivative(self, Doubles u, Doubles out) noexcept nogil


cdef class LinearKernel(PinballKernel):
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil


cdef class AbsolutePowerKernel(Kernel):
    cdef Parameter p

    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil


cdef class ExpKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil


cdef class LogisticKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil


cdef class NegativeLogKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil


cdef class NegativeEntropyKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil


cdef class InverseKernel(Kernel):
    cdef int prox(self, Doubles v, Doubles t, Doubles u) except -1 nogil
