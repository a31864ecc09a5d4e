"""The inequalities of the less familiar classes, on actual members of them.

A class's formulas are evaluated here by Python itself, with the package's parser only.
"""

from itertools import permutations
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import discovery
from discovery.runtime.job import load_problem
from symbolic.language.classes import built_in_class, built_in_tables
from symbolic.language.formula import text

ROUNDS = 3


def evaluated(node, names):
    known = {"norm2": lambda v: v @ v, "dot": np.dot, "grad": lambda f, x: f.slope(x), **names}
    return eval(text(node, sympy=True), known)


def worst_margin(family, names, points):
    """The least slack of any inequality or matrix of the class, at these points."""
    family, margins = built_in_class(family) if isinstance(family, str) else family, []
    for relation in family.inequalities.values():
        for at in permutations(points, len(family.points_in(relation.slack))):
            slack = evaluated(relation.slack, names | dict(zip("xyz", at, strict=False)))
            margins.append(-abs(slack) if relation.operator == "=" else slack)
    for matrix in family.matrices.values():
        if matrix.has_row_for_each_point:
            rows = [
                [evaluated(matrix.entries[0], names | {"x": x, "y": y}) for y in points]
                for x in points
            ]
            margins.append(np.linalg.eigvalsh(np.array(rows) + np.array(rows).T)[0])
            continue
        own = {unknown: cp.Variable() for unknown in matrix.unknowns}
        own |= dict(zip("xyz", points, strict=False))
        lower, size = (
            [[evaluated(e, names | own) for e in row] for row in matrix.rows],
            len(matrix.rows),
        )
        full = cp.bmat([[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)])
        least = cp.Variable()
        margins.append(
            cp.Problem(cp.Maximize(least), [full >> least * np.eye(size)]).solve("CLARABEL")
        )
    return min(margins)


def test_pepits_matrix_among_three_points_excludes_a_member_of_its_class():
    """That is why no built-in class has it. A file's own class means its inequalities."""
    problem = load_problem(Path(__file__).parents[1] / "data" / "three_points.toml")
    names = {"T": lambda x: x * (5 if x[0] > 0 else 4, 4), "mu": 4, "beta": 1 / 5}
    points = list(np.array([[2, -1], [-2, 1], [0, -1]]))
    assert worst_margin("strongly_monotone_cocoercive", names, points) > -1e-12
    assert worst_margin(problem.oracles["F"].family, names, points) < -1e-3
    (run,) = discovery.analyze(problem, 1).runs
    assert run.evidence == "certified"
    assert run.value == pytest.approx(abs(1 - (4 + 2j) / 5) ** 4)


class Wavy:
    """t^2 + a sin(t)^2, which is not convex for a > 1."""

    def __init__(self, a):
        self.a = a

    def __call__(self, x):
        return x[0] ** 2 + self.a * np.sin(x[0]) ** 2

    def slope(self, x):
        return 2 * x + self.a * np.sin(2 * x)


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_the_inequalities_of_lojasiewicz_hold_on_a_nonconvex_function(seed):
    random = np.random.default_rng(seed)
    f, grid = Wavy(random.uniform(0, 3.5)), np.linspace(1e-3, 20, 20_000)
    mu, L = 0.999 * min(f.slope(grid) ** 2 / (2 * f([grid]))), 2 + 2 * f.a
    names = {"f": f, "mu": mu, "L": L, "alpha": 2 * mu / (2 * L + mu), "x_star": np.zeros(1)}
    points = list(random.uniform(-3, 3, size=(4, 1)))
    assert worst_margin("smooth_lojasiewicz", names, points) > -1e-9
    assert worst_margin("smooth_lojasiewicz_refined", names, points) > -1e-6


def test_the_matrices_of_linear_classes_hold_and_are_sharp():
    random = np.random.default_rng(0)
    square, points = random.normal(size=(3, 3)), list(random.normal(size=(4, 3)))
    for name, matrix in (
        ("linear", square),
        ("skew_linear", square - square.T),
        ("symmetric_linear", square + square.T),
    ):
        low, *_, high = np.linalg.eigvalsh(matrix + matrix.T) / 2
        L = high if name == "symmetric_linear" else np.linalg.norm(matrix, 2)
        names = {"T": matrix.__matmul__, "mu": low, "L": L}
        assert worst_margin(name, names, points) > -1e-9
        assert worst_margin(name, names | {"L": 0.99 * L}, points) < -1e-6


def test_every_built_in_class_can_be_read():
    assert all(built_in_class(name).name == name for name in built_in_tables())
