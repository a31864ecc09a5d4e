"""The numerical layer: each transformation and method against plain Clarabel."""

import numpy as np
import pytest
from helpers import round_certificate

from discovery.runtime.job import load_problem
from solve.presolve.facial_reduction import face_of
from solve.presolve.scaling import equilibrate
from solve.sdp import clarabel_solver as conic
from solve.sdp import instances, interior, newton, solvers
from solve.sdp.data import Sdp, Solution, Status
from solve.sdp.floats import Floats
from solve.sdp.generation import solve_generating
from solve.sdp.interior import Accuracy, solve_interior
from solve.sdp.warm_start import WarmStart
from symbolic.kernel.certificate import check_certificate
from symbolic.language.label import STAR
from symbolic.language.parser import parse
from symbolic.model.chain import Potential
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry
from symbolic.results.design import design_to_json, start_design


def sdp_of(setup, design=None):
    return Sdp.of(setup.program(Floats(), design or start_design(setup, Floats())))


def full(name, N, **values):
    return sdp_of(Setup(load_problem(name).with_parameters(values), N))


def weakly_convex_chain(N, signed=False):
    problem = load_problem("weakly_convex")
    terms = (*problem.potential, parse("sum(norm2(grad(f, y[j])), j, 0, k - 1)"))
    return Setup(problem, N, Potential(terms, last=1, signed=signed))


@pytest.mark.parametrize(
    "name", ["gradient_descent", "ogm_g", "proximal_gradient", "halpern", "nonconvex_gradient"]
)
def test_generation_agrees_with_clarabel_on_all_constraints(name):
    reduced = face_of(full(name, 7)).sdp
    found = solve_generating(reduced, Accuracy())
    assert found.value == pytest.approx(conic.solve_clarabel(reduced).value, rel=2e-6)
    assert reduced.evaluate(found.grams, found.values)[:-1].min() > -1e-8


@pytest.mark.parametrize("seed", range(4))
def test_random_long_steps_need_distant_inequalities(seed):
    setup, random = Setup(load_problem("no_momentum"), 15), np.random.default_rng(seed)
    steps = np.tile([1.4, 2, 1.4, 4.5], 4)[:15] * random.uniform(0.9, 1, 15)
    sdp = sdp_of(setup, dict(zip(setup.entries, steps, strict=True)))
    found = solvers.solve(sdp)
    assert found.value == pytest.approx(conic.solve_clarabel(sdp).value, rel=1e-5)
    assert 4 * 16 < np.count_nonzero(found.weights) < len(sdp.keys)


def test_a_warm_start_reaches_the_same_value_in_fewer_steps(monkeypatch):
    steps, advance = [], interior._advance
    monkeypatch.setattr(interior, "_advance", lambda *a: steps.append(1) or advance(*a))
    before, after = (
        face_of(full("gradient_descent_strongly_convex", 6, mu=mu)).sdp for mu in (0.1, 0.1001)
    )
    nearby, cold = solve_interior(before, Accuracy()), len(steps)
    found = solve_interior(after, Accuracy(), warm=WarmStart(nearby, 1e-3))
    assert found.value == pytest.approx(0.8999**12, rel=1e-8)
    assert len(steps) - cold < cold


def test_single_precision_is_left_before_it_costs_a_digit(monkeypatch):
    kinds, by_cholesky = [], newton.by_cholesky
    monkeypatch.setattr(
        newton, "by_cholesky", lambda *a: kinds.append(a[0].dtype) or by_cholesky(*a)
    )
    found = solvers.solve(full("subgradient_last_iterate", 24))
    assert (kinds[0], kinds[-1]) == (np.float32, np.float64)
    assert found.value == pytest.approx(1 / 5, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "dimension", "is_searched"),
    [("subgradient_last_iterate", 7, False), ("ogm", 1, True)],
)
def test_no_flatter_instance_is_sought_if_there_is_only_one(
    monkeypatch, name, dimension, is_searched
):
    tried, find = [], instances.find_instance
    monkeypatch.setattr(instances, "find_instance", lambda *a: tried.extend(a[2]) or find(*a))
    sdp = full(name, 6)
    instance = instances.lowest_instance(sdp, solvers.solve(sdp, precise=True))
    assert (instance.coordinates.shape[1], 1 in tried) == (dimension, is_searched)


def test_the_hadamard_schur_complement_reaches_the_known_rate():
    found = solvers.solve(full("gradient_descent", 60))
    assert found.value == pytest.approx(1 / 242, rel=1e-9)
    assert (found.status, found.message) == (Status.SOLVED, "")


@pytest.mark.parametrize("solver", [None, "scs"])
@pytest.mark.parametrize("name", ["ogm_g", "proximal_gradient", "subgradient"])
def test_a_solution_maps_back_to_the_users_problem(name, solver):
    sdp = full(name, 3, L=100)
    found = solvers.solve(sdp, solver)
    combined = np.append(found.weights, 1)
    assert combined @ sdp.constants == pytest.approx(found.value)
    assert sdp.evaluate(found.grams, found.values)[-1] == pytest.approx(found.value)
    assert np.abs(combined @ sdp.values).max() < 1e-7 * np.abs(combined).max()
    (z,) = sdp.slack_matrices(found.weights)
    assert np.linalg.eigvalsh(z).min() > -1e-7 * np.abs(combined).max()


def test_a_change_of_units_leaves_the_scaled_data_alone():
    one, other = (face_of(full("ogm", 3, L=L, R=R)).sdp for L, R in ((1, 1), (2**20, 2**-10)))
    one, other = (equilibrate(sdp).apply(sdp) for sdp in (one, other))
    assert one.matrices.toarray() == pytest.approx(other.matrices.toarray())


def test_precise_weights():
    sdp = full("ogm", 1)
    found = solvers.solve(sdp, precise=True)
    assert sorted(found.weights[found.support]) == pytest.approx([1 / 8, 0.5, 0.5, 0.5], abs=1e-10)


@pytest.mark.parametrize("signed", [False, True])
def test_a_chain_is_solved_and_certified(signed):
    setup, design = weakly_convex_chain(100, signed), {Entry("h"): 0.0075741}
    sdp = sdp_of(setup, design)
    assert solvers.solve(sdp).value == pytest.approx(0.0279151, rel=3e-6)  # the paper's value
    certificate = round_certificate(setup, design)
    assert check_certificate(certificate) == "certified"
    assert float(certificate.bound) == pytest.approx(0.0279151, rel=3e-6)


def test_a_support_limits_the_certificate():
    setup = Setup(load_problem("gradient_descent"), 3)
    support = [key for key in sdp_of(setup).keys if STAR in key.at]
    certificate = round_certificate(setup, {}, support=support)
    assert set(certificate.to_json()["weights"]) <= {"given(1)", *map(str, support)}
    assert float(certificate.bound) > 1.5 / 14


def test_trouble_in_the_structured_method_falls_back_to_clarabel(monkeypatch):
    monkeypatch.setattr(
        solvers, "_solve_structured", lambda *_: Solution.without_point(Status.FAILED)
    )
    assert solvers.solve(full("gradient_descent", 12)).value == pytest.approx(1 / 50, rel=1e-6)


def test_a_panic_is_a_status(monkeypatch):
    class Panic(BaseException):
        pass

    def panic(*_):
        raise Panic("index out of bounds")

    monkeypatch.setattr(conic.clarabel, "DefaultSolver", panic)
    sdp = full("gradient_descent", 2)
    assert "index out of bounds" in conic.solve_clarabel(sdp).message
    assert solvers.solve(sdp).value == pytest.approx(0.1)


def test_the_interior_point_method_does_not_converge_on_an_unbounded_problem():
    unbounded = load_problem("gradient_descent").replace(given="norm2(grad(f, x[0])) <= 1")
    assert not solve_interior(sdp_of(Setup(unbounded, 2)), Accuracy()).is_usable


def test_a_design_as_json():
    design = {
        Entry("a"): "1/4",
        Entry("b", (0,)): 2,
        Entry("h", (1, 0)): 1.5,
        Entry("h", (2, 1)): 3,
    }
    assert design_to_json(design) == {"a": 0.25, "b": [2], "h": [[1.5], [0, 3]]}
