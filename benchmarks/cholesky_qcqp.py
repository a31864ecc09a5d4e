"""A baseline: stages 1 and 2 of Das Gupta, Van Parys and Ryu, for `strongly_convex_gradient`.

Ipopt gets the QCQP of their section 3, with every multiplier and a full Cholesky factor, exact
sparse derivatives and the options given. It starts from the SDP solution for gradient descent.
"""

from __future__ import annotations

import json
import sys
import time
from collections import defaultdict
from itertools import permutations, product
from typing import Any

import numpy as np

MU = 0.1
ONE = "1"
# A vector is a list of terms (atom, coefficient, variable). The atoms are x[0], g[0], ..., g[N].
Terms = list[tuple[int, float, Any]]


def _equations(N: int) -> dict[Any, dict[tuple[Any, Any], float]]:
    """Each equation's coefficients, by pair of variables. The function is f - mu/2 |x|^2."""
    equations: dict[Any, dict[tuple[Any, Any], float]] = defaultdict(lambda: defaultdict(float))
    g: dict[Any, Terms] = {"*": []} | {i: [(i + 1, 1.0, ONE)] for i in range(N + 1)}
    x: dict[Any, Terms] = {"*": []}
    for i in range(N + 1):
        steps = [
            (atom, c, ("alpha", i, j)) for j in range(i) for atom, c in [(0, -MU), (j + 1, -1)]
        ]
        x[i] = [(0, 1.0, ONE), *steps]

    def times(factor: float, vector: Terms) -> Terms:
        return [(atom, factor * c, variable) for atom, c, variable in vector]

    def add(weight: Any, left: Terms, right: Terms) -> None:
        for (a, c, u), (b, d, v) in product(left, right):
            pair = [variable for variable in (weight, u, v) if variable != ONE] + [ONE, ONE]
            equations["sum", max(a, b), min(a, b)][pair[0], pair[1]] += c * d / (1 + (a != b))

    add("nu", x[0], x[0])
    last_gradient = g[N] + times(MU, x[N])
    add(ONE, times(-1, last_gradient), last_gradient)
    for i, j in permutations(x, 2):
        weight, change = ("lambda", i, j), g[i] + times(-1, g[j])
        add(weight, g[j], x[i] + times(-1, x[j]))
        add(weight, times(0.5 / (1 - MU), change), change)
        for point, sign in ((i, -1), (j, 1)):
            if point != "*":
                equations["value", point][weight, ONE] += sign
    for a, b in zip(*map(np.ndarray.tolist, np.tril_indices(N + 2)), strict=True):
        for name in ("sum", "factor"):
            equations[name, a, b][("Z", a, b), ONE] -= 1
        for c in range(b + 1):
            equations["factor", a, b][("P", a, c), ("P", b, c)] += 1
    return equations


def _stage_one(
    N: int, equations: dict[Any, Any], variables: list[Any]
) -> tuple[dict[Any, float], float]:
    """The start, and the seconds in the solver."""
    import cvxpy

    known: dict[Any, Any] = {ONE: 1.0}
    known |= {v: (1 - MU) ** (v[1] - 1 - v[2]) for v in variables if v[0] == "alpha"}
    free = [v for v in variables if v == "nu" or v[0] == "lambda"]
    weights, z = cvxpy.Variable(len(free), nonneg=True), cvxpy.Variable((N + 2, N + 2), PSD=True)
    constraints = []
    for name, terms in equations.items():
        if name[0] != "factor":
            row = dict.fromkeys([ONE, *free], 0.0)
            for (u, v), c in terms.items():
                if u[0] != "Z":
                    row[ONE if u in known else u] += c * known.get(u, 1.0) * known[v]
            constant, *slopes = row.values()
            constraints.append(
                constant + slopes @ weights == (z[name[1:]] if name[0] == "sum" else 0)
            )
    problem = cvxpy.Problem(cvxpy.Minimize(weights[free.index("nu")]), constraints)
    problem.solve("CLARABEL")
    values, axes = np.linalg.eigh(z.value)
    factor = np.linalg.cholesky((axes * np.maximum(values, 1e-12)) @ axes.T)
    known |= {v: {"Z": z.value, "P": factor}[v[0]][v[1:]] for v in variables if v[0] in "ZP"}
    known |= dict(zip(free, np.asarray(weights.value), strict=True))
    return known, problem.solver_stats.solve_time


def stage_two(N: int, **options: Any) -> tuple[float, float]:
    """The value, and the seconds in the solvers of both stages."""
    import ipyopt

    equations = _equations(N)
    pairs = [pair for terms in equations.values() for pair in terms]
    variables = list(dict.fromkeys(v for pair in pairs for v in pair if v != ONE))
    size, number = len(variables), {v: i for i, v in enumerate([*variables, ONE])}
    row = np.repeat(np.arange(len(equations)), list(map(len, equations.values())))
    u, v = np.array([[number[variable] for variable in pair] for pair in pairs]).T
    c = np.array([c for terms in equations.values() for c in terms.values()])
    by, other, rows, factors = np.r_[u, v], np.r_[v, u], np.r_[row, row], np.r_[c, c]
    by, other, rows, factors = (part[by < size] for part in (by, other, rows, factors))
    first, first_cell = np.unique(rows * size + by, return_inverse=True)
    curved = (other < size) & (by >= other)
    second, second_cell = np.unique((by * size + other)[curved], return_inverse=True)

    def fill(compute: Any) -> Any:
        return lambda *arguments: np.copyto(arguments[-1], compute(*arguments[:-1]))

    start, seconds = _stage_one(N, equations, variables)
    is_signed = [v == "nu" or v[0] == "lambda" or (v[0] == "P" and v[1] == v[2]) for v in variables]
    problem = ipyopt.Problem(
        size,
        np.where(is_signed, 0, -np.inf),
        np.full(size, np.inf),
        len(equations),
        np.zeros(len(equations)),
        np.zeros(len(equations)),
        np.divmod(first, size),
        np.divmod(second, size),
        lambda x: float(x[number["nu"]]),
        fill(lambda x: np.arange(size) == number["nu"]),
        fill(lambda x: np.bincount(row, c * np.append(x, 1)[u] * np.append(x, 1)[v])),
        fill(lambda x: np.bincount(first_cell, factors * np.append(x, 1)[other])),
        fill(lambda x, y, scale: np.bincount(second_cell, (factors * y[rows])[curved])),
        ipopt_options={"print_level": 0, "sb": "yes", "max_cpu_time": 1800.0, **options},
    )
    started = time.process_time()
    _, value, _ = problem.solve(np.array([start[variable] for variable in variables]))
    return value, seconds + time.process_time() - started


if __name__ == "__main__":
    print(json.dumps(stage_two(int(sys.argv[1]), mu_strategy=sys.argv[2])))
