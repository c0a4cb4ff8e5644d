"""The relative sizes below which a difference is put down to rounding, and the size at which a number has run away."""

# Double precision cannot tell a sum from zero below this fraction of its summands.
ROUNDING_OF_SUMS = 2e-15
# The rounding error of a short computation, such as a projection or a gradient: some fifty ulps.
ROUNDOFF = 1e-14
# A number of this fraction of those that it was computed from is a zero with a rounding error.
FINEST = 1e-13
# A long sum that is added up in another order may differ by this fraction of its summands.
REORDERING = 1e-12
# A point this close to a set is in it, and two numbers this close are equal: rounding allows no sharper test.
ROUNDING = 1e-11
# The step of a difference quotient, relative to the point, and so also its error. A kink within it spoils the quotient.
DIFFERENCE_STEP = 1e-7
# An entry near zero counts as this fraction of the largest entry of its vector.
FRACTION_OF_LARGEST = 1e-6
# Iterates beyond this size have diverged, and their products may overflow.
RUNAWAY = 1e100
