"""Three methods as a PEPit user writes them: `python -m benchmarks.pepit_models NAME N SOLVER`."""

from __future__ import annotations

import importlib
import json
import sys
import time
from math import sqrt
from typing import Any

from PEPit import PEP
from PEPit.functions import ConvexFunction, SmoothConvexFunction
from PEPit.primitive_steps import proximal_step


def gradient_descent(pep: Any, start: Any, N: int) -> tuple[Any, Any]:
    f, x = pep.declare_function(SmoothConvexFunction, L=1), start
    for _ in range(N):
        x = x - f.gradient(x)
    return f, x


def ogm(pep: Any, start: Any, N: int) -> tuple[Any, Any]:
    f, x, y, theta = pep.declare_function(SmoothConvexFunction, L=1), start, start, 1.0
    for k in range(N):
        later = (1 + sqrt(1 + (8 if k == N - 1 else 4) * theta**2)) / 2
        step = x - f.gradient(x)
        x = step + (theta - 1) / later * (step - y) + theta / later * (step - x)
        y, theta = step, later
    return f, x


def proximal_gradient(pep: Any, start: Any, N: int) -> tuple[Any, Any]:
    f, g = pep.declare_function(SmoothConvexFunction, L=1), pep.declare_function(ConvexFunction)
    x = start
    for _ in range(N):
        x = proximal_step(x - f.gradient(x), g, 1)[0]
    return f + g, x


MODELS = {model.__name__: model for model in (gradient_descent, ogm, proximal_gradient)}


def main(name: str, N: str, solver: str) -> None:
    pep = PEP()
    start = pep.set_initial_point()
    objective, last = MODELS[name](pep, start, int(N))
    star = objective.stationary_point()
    pep.set_initial_condition((start - star) ** 2 <= 1)
    pep.set_performance_metric(objective(last) - objective(star))
    importlib.import_module("cvxpy")  # or PEPit would import it inside the timed call
    started = time.perf_counter()
    value = pep.solve(solver=solver, verbose=0)
    seconds, inside = time.perf_counter() - started, pep.wrapper.prob.solver_stats.solve_time
    print(json.dumps({"value": value, "call": seconds, "solver": inside}))


if __name__ == "__main__":
    main(*sys.argv[1:])
