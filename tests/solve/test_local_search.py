"""Derivatives by the design, sequential SDP and the Ipopt finish."""

import math
import sys
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sparse

from discovery.runtime.job import load_problem
from solve.design.extend import extend
from solve.design.ipopt_solver import has_ipopt, local_optimum, refit
from solve.design.local import Effort, descend, evaluate
from solve.design.nonlinear import NonlinearProgram
from solve.design.parametric_sdp import parametric_sdp
from solve.sdp import interior
from solve.sdp.data import Sdp
from solve.sdp.floats import Floats
from symbolic.errors import InputError
from symbolic.language.parser import parse
from symbolic.model.chain import Potential
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry

# Products, quotients, roots and powers of the design, and a design in an exponent.
TANGLED = load_problem("no_momentum").replace(
    method=[
        "x[1] = x[0] - sqrt(a) * grad(f, x[0])",
        "x[k+2] = x[k+1] - a^2 / (k + 2)^b[k] * grad(f, x[k+1]) + b[k] / (3 + a) * (x[k+1] - x[k])",
    ],
    design={"a": 1.2, "b[k]": 0.4},
)


needs_ipopt = pytest.mark.skipif(not has_ipopt(), reason="ipyopt is not installed")


def chain(N):
    problem = load_problem("weakly_convex")
    terms = (*problem.potential, parse("sum(norm2(grad(f, y[j])), j, 0, k - 1)"))
    return Setup(problem, N, Potential(terms, first=0, last=1))


def optimum(setup):
    family = parametric_sdp(setup)
    return local_optimum(family, family.start, Effort())


def improve(setup, effort=None):
    family = parametric_sdp(setup)
    return descend(family, family.start, effort or Effort())


def difference(function, point, direction, size=1e-6):
    return (function(point + size * direction) - function(point - size * direction)) / (2 * size)


@pytest.mark.parametrize("setup", [Setup(TANGLED, 4), chain(3)], ids=["full", "chain"])
def test_a_family_gives_the_sdp_of_every_design(setup):
    family = parametric_sdp(setup)
    point = family.start * np.random.default_rng(0).uniform(0.5, 1.5, len(family.start))
    direct = Sdp.of(setup.program(Floats(), family.design(point)))
    assert abs(family.at(point).matrices - direct.matrices).max() < 1e-12


def test_a_family_has_no_sdp_outside_the_domain_of_a_formula():
    family = parametric_sdp(Setup(TANGLED, 2))
    assert family.at(np.array([-1.0, 0.4])) is None
    assert family.lower[0] > 0


@pytest.mark.parametrize("setup", [Setup(TANGLED, 4), chain(2)], ids=["full", "chain"])
def test_the_derivatives_for_ipopt_match_differences(setup):
    family, random = parametric_sdp(setup), np.random.default_rng(1)
    program = NonlinearProgram(family, family.start, evaluate(family, family.start), rank=2)
    x = program.start + 0.01 * random.random(len(program.start))
    direction, multipliers = random.normal(size=len(x)), random.normal(size=program.count)

    def matrix(rows, columns, data, height):
        return sparse.coo_array((data, (rows, columns)), (height, len(x))).toarray()

    def gradient(x):
        return program.gradient(x) + multipliers @ matrix(*program.jacobian(x), program.count)

    slope = matrix(*program.jacobian(x), program.count) @ direction
    assert slope == pytest.approx(difference(program.residuals, x, direction), rel=1e-5, abs=1e-6)
    lower = matrix(*program.hessian(x, multipliers, 1), len(x))
    assert not np.triu(lower, 1).any()
    bend = (lower + np.tril(lower, -1).T) @ direction
    assert bend == pytest.approx(difference(gradient, x, direction), rel=1e-5, abs=1e-5)


# Das Gupta, Van Parys and Ryu, section 6.3, with more digits from its closed form.
@pytest.mark.parametrize(
    ("N", "value", "h"),
    [
        (1, 0.0398, 0.01),
        (2, 0.0396027, 0.0099664),
        (5, 0.0390261, 0.0098671),
        (25, 0.0356917, 0.0092553),
    ],
)
@needs_ipopt
def test_the_best_step_of_a_chain_has_seven_decimals(N, value, h):
    found = optimum(chain(N))
    assert found.value == pytest.approx(value, abs=6e-8)
    assert found.design[Entry("h")] == pytest.approx(h, abs=6e-8)


def test_the_search_is_scale_free():
    problem = load_problem("no_momentum").replace(
        method="x[k+1] = x[k] - h[k] * grad(f, x[k])",
        parameters={"L": 1e4, "R": 1e-3},
        design={"h[k]": "1/L"},
    )
    found = improve(Setup(problem, 1))
    assert found.value == pytest.approx(1e4 * 1e-6 / 8, rel=1e-6)
    assert found.design[Entry("h", (0,))] == pytest.approx(1.5e-4, rel=1e-5)


def test_bounds_hold_even_if_the_start_breaks_them():
    problem = load_problem("no_momentum").replace(design={"h[k]": {"start": 3, "max": 1.2}})
    found = optimum(Setup(problem, 3))
    assert max(found.design.values()) <= 1.2
    assert found.value == pytest.approx(1 / (4 * 3 * 1.2 + 2), rel=1e-6)  # Drori and Teboulle


def test_a_design_in_the_weight_of_a_function_value_is_refused():
    problem = load_problem("no_momentum").replace(measure="h[0] * (f(x[N]) - f(x_star))")
    with pytest.raises(InputError, match="multiplies a function value"):
        improve(Setup(problem, 2))


def test_an_empty_range_is_refused():
    design = {"h[k]": {"start": 1, "min": 2, "max": 1}}
    with pytest.raises(InputError, match=r"h\[0\] has no allowed value"):
        improve(Setup(load_problem("no_momentum").replace(design=design), 2))


def paper_support(setup):
    """The 3N + 2 pairs of the paper's section 4.3."""
    points = [f"x[{i}]" for i in range(setup.N + 1)]
    pairs = {("x_star", p) for p in points} | {(points[-1], p) for p in ("x_star", *points[:-1])}
    pairs |= set(pairwise(points))
    return [
        key
        for key in parametric_sdp(setup).template.keys
        if not key.oracle or tuple(map(str, key.at)) in pairs
    ]


@needs_ipopt
def test_a_structured_refit_from_a_shorter_design_reaches_the_papers_value():
    problem = load_problem("strongly_convex_gradient")
    setup = Setup(problem, 10)
    start = extend(setup, improve(Setup(problem, 5)).design)
    fit = refit(setup, start, support=paper_support(setup), rank=1)
    assert fit.is_feasible
    assert fit.is_stationary
    assert len(fit.weights) == 3 * 10 + 3
    assert fit.value == pytest.approx(4.89834e-5, rel=2e-6)
    assert fit.design[Entry("h", (6, 4))] == pytest.approx(0.3437, abs=5e-5)


def test_a_refit_says_when_its_structure_allows_no_certificate():
    setup = Setup(load_problem("strongly_convex_gradient"), 2)
    given = [key for key in parametric_sdp(setup).template.keys if not key.oracle]
    assert refit(setup, support=given) is None
    assert not refit(Setup(load_problem("smooth_convex_design"), 1), rank=0).is_feasible


def test_without_ipopt_the_search_still_reaches_the_value(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipyopt", None)
    assert not has_ipopt()
    assert optimum(chain(2)).value == pytest.approx(0.0396027, abs=6e-8)
    setup = Setup(load_problem("strongly_convex_gradient"), 3)
    assert refit(setup, support=paper_support(setup), rank=1).is_feasible
    assert not refit(setup, support=paper_support(setup), rank=0).is_feasible


def test_a_deadline_that_has_passed_leaves_the_start_with_its_value():
    found = improve(Setup(load_problem("no_momentum"), 3), effort=Effort(deadline=-math.inf))
    assert found.value == pytest.approx(1 / 14, rel=1e-6)
    assert not found.is_stationary


def test_warm_starts_reach_the_same_design_in_fewer_steps(monkeypatch):
    setup, steps, advance = (
        Setup(load_problem("strongly_convex_gradient"), 8),
        [],
        interior._advance,
    )
    monkeypatch.setattr(interior, "_advance", lambda *a: steps.append(1) or advance(*a))
    warm, count = improve(setup), len(steps)
    monkeypatch.setattr("solve.sdp.solvers._from_nearby", lambda *_: None)
    assert improve(setup).value == pytest.approx(warm.value, rel=1e-6)
    assert count < 0.8 * (len(steps) - count)


def test_a_search_gives_up_on_its_way_to_a_known_optimum():
    setup = Setup(load_problem("strongly_convex_gradient"), 2)
    best = improve(setup)
    known = parametric_sdp(setup).point(best.design)
    stopped = improve(setup, Effort(known=known))
    assert not stopped.is_stationary and stopped.value > 1.001 * best.value
    assert improve(setup, Effort(known=-known)).value == pytest.approx(best.value)
