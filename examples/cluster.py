"""A robust sparse regression on a Dask cluster. The rows of the matrix are made on the workers, and stay there.

For a real cluster, give `Client` its scheduler's address. The data is simulated.
"""

import dask.array as da
import numpy as np
from dask.distributed import Client

import hpe_model as hm


def main():
    rows, columns = 100_000, 40
    truth = np.append([3.0, -2.0, 1.0], np.zeros(columns - 3))
    A = da.random.default_rng(0).standard_normal((rows, columns), chunks=(rows // 4, columns)).persist()
    b = (A @ truth).compute() + np.random.default_rng(1).standard_t(2, rows)

    x = hm.Variable(columns)
    problem = hm.Problem(hm.Minimize(hm.sum(hm.huber(hm.apply(A, x) - b)) / rows + 0.02 * hm.norm1(x)))
    print(hm.explain(problem), end="\n\n")
    problem.solve()
    print(hm.result(problem))
    print("The coefficients that are not zero:", x.value[x.value != 0].round(2))
    assert np.abs(x.value - truth).max() < 0.05 and hm.result(problem).certificate.verify()


if __name__ == "__main__":  # each worker process imports this file
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        main()
