"""The layer for JAX, against the same function written in JAX."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hpe_model.jax

jax.config.update("jax_enable_x64", True)
POINTS, CAPS = np.random.default_rng(0).standard_normal((2, 4, 3)), np.array([0.1, 0.4])


@pytest.fixture
def layer():
    x, p, cap = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [limit := x <= cap, x >= -9])
    return hpe_model.jax.Layer(problem, [p, cap], [x, limit.dual_variables[0]])


def closed_form(p, cap):
    x = jnp.minimum(p, jnp.asarray(cap)[..., None])
    return jnp.maximum(x, -9), 2 * (p - x)


def gradient(f):
    return jax.grad(lambda p, cap: jnp.sin(jnp.stack(f(p, cap))).sum(), (0, 1))


USES = {
    "call": lambda f: f(POINTS[0, 0], 0.1),
    "batch": lambda f: f(POINTS[0, 0], CAPS),
    "grad": lambda f: gradient(f)(POINTS[0], 0.1),
    "jit": lambda f: jax.jit(gradient(f))(POINTS[0], 0.1),
    "vmap": lambda f: jax.vmap(f, (0, None))(POINTS[0], 0.1),
    "vmap of a batch": lambda f: jax.jit(jax.vmap(gradient(f)))(POINTS, CAPS),
    "vmap of grad": lambda f: jax.vmap(gradient(f), (None, 0))(POINTS[0], CAPS),
    "grad of two vmaps": lambda f: gradient(jax.vmap(jax.vmap(f, (0, None)), (None, 0)))(POINTS[0], CAPS),
    "jacrev": lambda f: jax.jacrev(f, (0, 1))(POINTS[0, :2], CAPS),
    "more passes than records": lambda f: jax.grad(
        lambda p: jax.lax.scan(lambda u, cap: (1.2 * f(u, cap)[0] + 0.01, None), p, jnp.linspace(0.3, 0.9, 12))[0].sum()
    )(POINTS[0]),
}


@pytest.mark.parametrize("use", USES)
def test_transformations(use, layer):
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-8, strict=True), *map(USES[use], (layer, closed_form))
    )


def test_the_dtype_is_kept(layer):
    p = POINTS[0].astype(np.float32)
    assert layer(p, 0.1)[0].dtype == jax.jit(gradient(layer))(p, np.float32(0.1))[0].dtype == np.float32


def test_a_member_without_a_solution_is_named(layer):
    with pytest.raises(cp.SolverError, match=r"Member 1 .* infeasible"):
        layer(POINTS[0, 0], np.array([0.0, -10.0]))
    with pytest.raises(Exception, match=r"Member 1 .* infeasible"):
        jax.block_until_ready(jax.jit(layer)(POINTS[0, 0], np.array([0.0, -10.0])))
