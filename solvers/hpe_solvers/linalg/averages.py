"""The largest and the typical size of some numbers."""

import cython
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size
from cython.cimports.libc.math import NAN, exp, fabs, log, sqrt

from hpe_solvers.linalg import tolerances

ROUNDING, ROUNDING_OF_SUMS, FINEST = tolerances.ROUNDING, tolerances.ROUNDING_OF_SUMS, tolerances.FINEST


def has_nonzero(values: Doubles, n: Size) -> cython.bint:
    i: Size = 0
    while i < n and values[i] == 0:
        i += 1
    return i < n


def max_norm(values: Doubles, n: Size) -> float:
    """It is NaN if any value is."""
    # Four maxima that do not wait for one another. A maximum drops a NaN, but the sum keeps it.
    first = second = third = fourth = summed = 0.0
    for i in range(0, n - 3, 4):
        a, b, c, d = fabs(values[i]), fabs(values[i + 1]), fabs(values[i + 2]), fabs(values[i + 3])
        first, second, third, fourth = max(first, a), max(second, b), max(third, c), max(fourth, d)
        summed += (a + b) + (c + d)
    for i in range(n - n % 4, n):
        first, summed = max(first, fabs(values[i])), summed + fabs(values[i])
    return NAN if summed != summed else max(max(first, second), max(third, fourth))


def total(values: Doubles, n: Size) -> float:
    found = 0.0
    for i in range(0, n - 3, 4):
        found += (values[i] + values[i + 1]) + (values[i + 2] + values[i + 3])
    for i in range(n - n % 4, n):
        found += values[i]
    return found


def keep_above(sizes: Doubles, n: Size, fraction: float) -> Size:
    """Move the sizes above this fraction of the largest to the front, and count them."""
    least = fraction * max_norm(sizes, n)
    count: Size = 0
    for i in range(n):
        sizes[count] = sizes[i]
        count += sizes[i] > least
    return count


def geometric_mean(sizes: Doubles, n: Size, default: float) -> float:
    """That of the positive sizes, or the default if there are none."""
    same: Size = 0
    while same < n and sizes[same] == sizes[0]:
        same += 1
    if same == n:  # as for most signals and images, whose weights must stay exactly equal
        return sizes[0] if n and sizes[0] > 0 else default
    # A logarithm is slow, so it is taken only when the running product nears the limits of a double.
    logs, product, count, i = 0.0, 1.0, cython.cast(Size, 0), cython.cast(Size, 0)
    while i < n:
        if i + 4 <= n:  # four at once, as each product waits for the last
            low, high = sizes[i] * sizes[i + 1], sizes[i + 2] * sizes[i + 3]
            if min(low, high) > 1e-150 and min(sizes[i], sizes[i + 2]) > 0 and 1e-300 < product * (low * high) < 1e300:
                product, count, i = product * (low * high), count + 4, i + 4
                continue
        if sizes[i] > 0:
            count += 1
            if 1e-300 < product * sizes[i] < 1e300:
                product *= sizes[i]
            else:
                logs, product = logs + log(product), sizes[i]
        i += 1
    if not count:
        return default
    return sqrt(product) if count == 2 and not logs else exp((logs + log(product)) / count)


def median(values: Doubles, n: Size) -> float:
    """By Hoare's selection, which reorders the values. It is 0 if there are none."""
    low, high, middle = cython.cast(Size, 0), n - 1, n // 2
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high
    if n % 2 or not n:
        return values[middle] if n else 0.0
    below = values[0]
    for i in range(middle):
        below = max(below, values[i])
    return (below + values[middle]) / 2
