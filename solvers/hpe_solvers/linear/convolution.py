"""Convolution with a fixed kernel."""

import numpy as np
import scipy.sparse as sp

from hpe_solvers.arrays import Array, Matrix
from hpe_solvers.linear.costs import SPARSE, STREAMED
from hpe_solvers.linear.linear_map import LinearMap


class Convolution(LinearMap):
    """The full convolution of a kernel with a vector of length n."""

    def __init__(self, kernel: Array, n: int) -> None:
        self.kernel = kernel
        self.shape = (n + len(kernel) - 1, n)

    def apply(self, y: Array) -> Array:
        return np.convolve(self.kernel, y)

    def adjoint(self, x: Array) -> Array:
        return np.correlate(x, self.kernel, "valid")

    def matrix(self) -> Matrix:
        offsets = -np.arange(len(self.kernel))
        return sp.diags_array(list(self.kernel), offsets=offsets, shape=self.shape, format="csr")

    def entrywise(self, power: int) -> LinearMap:
        return Convolution(self.kernel**power, self.shape[1])

    def gram(self, weights: Array) -> Matrix:
        k, n = len(self.kernel), self.shape[1]
        # The band at this lag is the weights correlated with the kernel times its own shift.
        bands = [
            np.correlate(weights[lag:], self.kernel[lag:] * self.kernel[: k - lag], "valid")[: n - lag]
            for lag in range(min(k, n))
        ]
        lags = range(1 - len(bands), len(bands))
        return sp.diags_array(bands[:0:-1] + bands, offsets=lags, shape=(n, n), format="csr")

    @property
    def gram_cost(self) -> float:
        k, n = len(self.kernel), self.shape[1]
        return n * min(k, n) * (STREAMED * k / 2 + 2 * SPARSE)

    @property
    def cost(self) -> float:
        return STREAMED * len(self.kernel) * self.shape[1]

    def __str__(self) -> str:
        return f"convolution with {len(self.kernel):,} taps"
