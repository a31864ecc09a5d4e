"""`potential` and `prove`, against published theorems and against the numerical worst case."""

import json
import math
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sympy
from helpers import DATA

import discovery
from discovery.mine.mining import mine
from discovery.proving.results import search, templates_of
from discovery.proving.summary import Bound
from discovery.runtime.job import Job, catalog_files, load_problem
from solve.sdp.data import Sdp
from solve.sdp.floats import Floats
from solve.sdp.solvers import solve
from symbolic.errors import InputError
from symbolic.kernel.theorem import check_saved
from symbolic.language.label import STAR
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry

PUBLISHED = DATA / "published"
PATIENT = {"time_limit": 3000, "jobs": 1}
# Das Gupta, Van Parys and Ryu, section 6.3, with L = 1 and R = 0.1: the value and its step size.
WEAKLY_CONVEX = {
    1: (0.0398000, 0.0100000),
    2: (0.0396027, 0.0099664),
    3: (0.0394079, 0.0099331),
    4: (0.0392158, 0.0099000),
    5: (0.0390261, 0.0098671),
    10: (0.0381137, 0.0097061),
    25: (0.0356917, 0.0092553),
    100: (0.0279151, 0.0075741),
}


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


def theta(N, last=4):
    value = 1.0
    for k in range(N):
        value = (1 + math.sqrt(1 + (last if k == N - 1 else 4) * value**2)) / 2
    return value


def item(N, q):
    A = 0.0
    for _ in range(N):
        A = ((1 + q) * A + 2 + 2 * math.sqrt((1 + A) * (1 + q * A))) / (1 - q) ** 2
    return 1 / (1 + q * A)


def theorem_1(N, h, L, R):
    power = (1 - 2 * h) ** (N + 1)
    return (L**2 * (power - 1 + 2 * h * (N + 1)) + 2 * R**2 / h * (1 - power)) / (N + 1)


def theorem_in(summary):
    theorem, evidence = check_saved(json.loads(Path(summary.file).read_text()))
    assert summary.evidence == evidence == "proved"
    return theorem


def assert_above_the_worst_case(theorem):
    """At random N, and at random parameters and steps that meet the assumptions."""
    rng, compared = random.Random(0), 0
    for _ in range(200):
        N = rng.randint(theorem.smallest_N, 7)
        values = {name: f"{math.exp(rng.uniform(-2.5, 1)):.3f}" for name in theorem.symbolic}
        try:
            setup = Setup(theorem.problem.with_parameters(values), N)
            steps = [
                Entry(name, (k,) if v.indices else ())
                for name, v in theorem.problem.design.items()
                for k in range(N + 1)
            ]
            design = {entry: f"{math.exp(rng.uniform(-3, 0.7)):.3f}" for entry in steps}
            bound = float(Bound(theorem, values).exact(N, design))
        except InputError:
            continue
        program = setup.program(Floats(), {entry: float(design[entry]) for entry in setup.entries})
        assert solve(Sdp.of(program)).value <= bound * (1 + 1e-6), (N, values, design)
        if (compared := compared + 1) == 6:
            return
    pytest.fail("too few admissible values")


def assert_a_referee_agrees(result):
    """The report has no overfull line, and the standalone script passes unless it is edited."""
    directory = Path(result.directory)
    script = (directory / "check_proof.py").read_text()
    assert "discovery" not in script
    for source, code in ((script, 0), (script.replace("return v * v", "return 2 * v * v"), 1)):
        done = subprocess.run([sys.executable, "-"], input=source, text=True, capture_output=True)
        assert done.returncode == code, done.stderr
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\usepackage{amsmath,amsthm}"
        paper += r"\begin{document}\input{theorem}\end{document}"
        (directory / "paper.tex").write_text(paper)
        for name in ("report", "paper"):
            command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
            done = subprocess.run(command, cwd=directory, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout[-2000:]
            assert "Overfull" not in done.stdout


@pytest.mark.latex
def test_the_main_job_writes_a_pdf():
    result = discovery.potential(class_="smooth_convex", N=1, **PATIENT)
    assert Path(result.report.pdf).read_bytes().startswith(b"%PDF")


def test_the_main_job(discover):
    result = discovery.potential(class_="weakly_convex", **PATIENT)
    assert [run.N for run in result.runs] == list(WEAKLY_CONVEX)
    for run, (value, h) in zip(result.runs, WEAKLY_CONVEX.values(), strict=True):
        assert (run.value, run.design["h"]) == pytest.approx((value, h), abs=6e-8)
        assert run.evidence == "certified"
        assert run.details["refit"] == pytest.approx(run.value, rel=1e-6)
        assert run.details["theorem_bound"] == pytest.approx(run.value, rel=1e-6)
    assert result.runs[0].optimality == "global_certified"

    theorem, details = theorem_in(result.theorem), result.theorem.details
    assert {"b[k] = (1 - 2*h)*b[k+1] + 4", "c[k] = h^2*b[k+1]"} < set(details["sequences"])
    assert details["weights"] == {
        "f.weak_convexity(y[k], y[k+1])": "b[k+1]",
        "f.weak_convexity(y[k], x[k])": "2*h*b[k+1]",
        "f.weak_convexity(x[k], y[k])": "2*h*b[k+1]",
        "minimiser(y[k])": "2*(2 - h*b[k+1])",
        "f.subgradient_bound(x[k])": "c[k]",
    }
    assert [weight for weight, _ in details["squares"]] == ["b[k+1]/8"]
    assert set(result.theorem.assumes) == {"L > 0", "h > 0", "h <= 1/2"}
    symbols = {name: sympy.Symbol(name) for name in "NhLR"}
    bound = sympy.sympify(result.theorem.bound, symbols)
    assert sympy.simplify(bound - theorem_1(*symbols.values())) == 0
    at_25 = {"N": 25, "h": WEAKLY_CONVEX[25][1], "L": 1, "R": 0.1}
    slope = sympy.sympify(details["step_equation"], symbols)
    near = [
        slope.subs({symbols[n]: v for n, v in (at_25 | {"h": at_25["h"] + d}).items()})
        for d in (-1e-7, 1e-7)
    ]
    assert near[0] * near[1] < 0
    assert_above_the_worst_case(theorem)
    assert_a_referee_agrees(result)

    checked = discover("check", result.theorem.file, "-N", 100, "--json").json
    assert checked["runs"][0]["value"] == pytest.approx(WEAKLY_CONVEX[100][0], abs=6e-8)
    assert (
        "h <= 1/2"
        in discover("check", result.theorem.file, "-N", 3, "--set", "h=0.6", code=2).stderr
    )

    sharp, plain = map(theorem_in, result.corollaries)
    for N, R in ((3, 0.5), (40, 0.1), (500, 2)):
        corollary_1 = (2 * math.sqrt(4 * R**2 * (N + 1) + 1) - 1) / (N + 1)
        assert Bound(sharp, {"R": R}).at(N, {}) == pytest.approx(corollary_1)
        assert Bound(plain, {"R": R}).at(N, {}) == pytest.approx(4 * R / math.sqrt(N + 1))
    assert Bound(sharp, {"R": 1}).at(1, {}) is None  # its step size would be 0.75
    assert_above_the_worst_case(sharp)


def weakly_convex(rho, t, **changes):
    envelope = f"g(p[{{k}}]) - g(x_star) + norm2(u[{{k}}] - p[{{k}}]) / (2 * {t})"
    table = {
        "method": f"u[k+1] = u[k] - eta * grad(g, u[k])\np[k] = prox(g, {t}, u[k])",
        "given": envelope.format(k=0) + " <= Delta",
        "measure": "mean(norm2(grad(g, p[k])), k, 0, N)",
        "potential": [envelope.format(k="k")],
        "parameters": {"G": 2, "Delta": 0.3},
        "functions": {"g": f"weakly_convex(rho={rho}, L=G)"},
        "design": {"eta": {"start": 0.05, "min": 0, "max": 0.2}},
    }
    return discovery.Problem(**table | changes)


def with_terms(*terms):
    return load_problem("gradient_descent").replace(potential=list(terms))


@pytest.mark.parametrize(
    "problem",
    [
        slow(weakly_convex(2, 0.2)),
        slow(weakly_convex(0.5, 0.5)),
        with_terms("f(x[k]) - f(x_star)", "norm2(x[k] - x_star)"),
    ],
    ids=["other names", "other rho", "gradient descent"],
)
def test_a_changed_file_gets_its_own_theorem(problem):
    result = discovery.potential(problem, 6, **PATIENT)
    theorem, (run,) = theorem_in(result.theorem), result.runs
    assert set(theorem.symbolic) == set(problem.parameters)
    assert run.details["theorem_bound"] == pytest.approx(run.value, rel=1e-5)
    assert_above_the_worst_case(theorem)


@pytest.mark.slow
def test_symbolic_rho_and_t_give_a_theorem_that_contains_theorem_1():
    parameters = {"G": 1, "Delta": 0.25, "rho": 1, "t": 0.25, "eta": 0.1}
    problem = weakly_convex("rho", "t", design={}, parameters=parameters)
    result = discovery.potential(problem, 6, **PATIENT)
    theorem, (run,) = theorem_in(result.theorem), result.runs
    assert set(theorem.symbolic) == set(parameters)
    # The chain is a little better than this closed form at the file's own values.
    assert run.value <= run.details["theorem_bound"] <= run.value * 1.001
    for N, h, R in ((1, 0.2, 0.6), (6, 0.1, 0.5), (30, 0.05, 2)):
        bound = Bound(theorem, {"t": 0.5, "eta": h, "Delta": R**2}).at(N, {})
        assert bound == pytest.approx(theorem_1(N, h, 1, R), rel=1e-9)
    assert_above_the_worst_case(theorem)


@pytest.mark.slow
def test_the_bound_at_every_point_beats_theorem_1():
    result = discovery.potential(
        "weakly_convex", 4, all_bounds=True, set={"h": 0.2, "R": 0.6}, **PATIENT
    )
    assert (result.runs[0].value, result.runs[0].evidence) == (
        pytest.approx(0.85952, abs=1e-5),
        "certified",
    )
    theorem = theorem_in(result.theorem)
    for N, h, R in ((1, 0.2, 0.6), (4, 0.2, 0.6), (9, 0.05, 0.51), (30, 0.1, 3)):
        assert Bound(theorem, {"h": h, "R": R}).at(N, {}) < theorem_1(N, h, 1, R) * (1 - 1e-6)
    assert_above_the_worst_case(theorem)


@pytest.mark.slow
def test_one_step_size_for_each_iteration_beats_theorem_1():
    result = discovery.potential("weakly_convex_steps", 25, **PATIENT)
    (run,), theorem = result.runs, theorem_in(result.theorem)
    assert (run.value, run.evidence) == (pytest.approx(0.346528, abs=1e-6), "certified")
    steps = {Entry("h", (k,)): f"{0.9999 * h:.8f}" for k, h in enumerate(run.design["h"])}
    assert Bound(theorem).at(25, steps) < 0.3466 < 0.353207
    assert Bound(theorem).at(7, {Entry("h"): "0.3"}) == pytest.approx(theorem_1(7, 0.3, 1, 0.5))
    assert_above_the_worst_case(theorem)
    assert_a_referee_agrees(result)


# The published bounds at the files' own parameter values. The catalog names each source.
KNOWN = {
    "gradient_descent": lambda N: 1 / (4 * N + 2),
    "gradient_descent_strongly_convex": lambda N: 0.81**N,
    "gradient_descent_nonconvex": lambda N: 4 / (3 * N + 2),
    "subgradient": lambda N: 1 / math.sqrt(N + 1),
    "proximal_point": lambda N: 1 / (4 * N),
    "proximal_gradient": lambda N: 1 / (4 * N),
    "nesterov": lambda N: 1 / (4 * sum(theta(k) ** 3 for k in range(N)) / theta(N - 1) ** 2 + 2),
    "ogm": lambda N: 1 / (2 * theta(N, 8) ** 2),
    "ogm_g": lambda N: 2 / theta(N, 8) ** 2,
    "item": lambda N: item(N, 0.1),
    "halpern": lambda N: 4 / (N + 1) ** 2,
    "smooth_convex_design": lambda N: 1 / (2 * theta(N, 8) ** 2),
}
QUICK = (
    "gradient_descent",
    "gradient_descent_nonconvex",
    "subgradient",
    "proximal_gradient",
    "ogm",
)


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in KNOWN])
def test_known_theorems_are_proved_without_hints(name):
    assert not load_problem(name).potential
    result = discovery.prove(name, "1..3", **PATIENT)
    theorem = theorem_in(result.theorem)
    assert (theorem.smallest_N, set(theorem.symbolic)) == (1, set(theorem.problem.parameters))
    assert not theorem.problem.design
    for N in (1, 2, 7, 40):
        assert Bound(theorem).at(N, {}) == pytest.approx(KNOWN[name](N), rel=1e-9)
    assert result.theorem.details["tight"]
    assert all(run.evidence == "certified" for run in result.runs)
    assert_above_the_worst_case(theorem)
    assert_a_referee_agrees(result)


@pytest.mark.slow
def test_the_other_regime_of_a_linear_rate():
    result = discovery.prove("gradient_descent_strongly_convex", 2, set={"h": 1.9}, **PATIENT)
    bound = Bound(theorem_in(result.theorem))
    assert bound.at(10, {}) == pytest.approx(0.9**20)
    assert Bound(bound.theorem, {"h": 1}).at(10, {}) is None


OUTSIDE = {
    "accelerated_proximal_point": lambda N: 1 / N**2,
    "constant_momentum": lambda N: (1 - math.sqrt(0.1)) ** N,
    "fast_extragradient": lambda N: 4 / N**2,
    "fista": lambda N: 2 * 3**2 / (2 * theta(N - 1) ** 2),
    "krasnoselskii_mann": lambda N: 4 * (N / (N + 1)) ** N / (N + 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("*.toml")), ids=lambda path: path.stem)
def test_methods_outside_the_catalog(path):
    theorem = theorem_in(discovery.prove(path, 2, **PATIENT).theorem)
    assert Bound(theorem).at(200, {}) < Bound(theorem).at(2, {}) / 20
    assert Bound(theorem).at(200, {}) <= OUTSIDE[path.stem](200) * (1 + 1e-9)
    assert_above_the_worst_case(theorem)


@pytest.mark.slow
def test_the_partial_sums_of_a_mined_certificate_give_a_theorem():
    job = Job.begin("prove", "ogm", {"jobs": 1})
    support = mine(job).pattern.keys(Setup(job.problem, 8))
    found = search(job, job.problem, templates_of(job.problem, False), {}, support).best
    assert Bound(found.theorem).at(9, {}) == pytest.approx(KNOWN["ogm"](9))
    chain = {key for key in support if STAR not in key.at}
    assert search(job, job.problem, templates_of(job.problem, False)[:2], {}, chain).best is None


def test_terms_that_cannot_work_end_with_no_proof(discover):
    Path("wrong.toml").write_text(
        'potential = ["norm2(grad(f, x[k]))"]\n' + catalog_files()["gradient_descent"].read_text()
    )
    done = discover("potential", "wrong.toml", "-N", 2, "--json", code=1)
    assert done.json["failure"].startswith("no proof found")
    assert "theorem" not in done.json


def test_an_unbounded_worst_case_is_not_proved():
    problem = load_problem("gradient_descent").replace(given="norm2(grad(f, x[0])) <= R^2")
    result = discovery.prove(problem, **PATIENT)
    assert result.theorem is None
    assert "no proof found" in result.failure
    assert "unbounded" in result.failure


@pytest.mark.slow
def test_without_a_closed_form_the_table_is_still_certified():
    result = discovery.prove("no_momentum", "1..3", **PATIENT)
    assert result.theorem is None
    assert result.failure.startswith("no proof found")
    assert [run.evidence for run in result.runs] == ["certified"] * 3
    assert result.runs[2].value == pytest.approx(0.04289322, rel=1e-6)


def test_a_class_or_a_problem_is_needed():
    with pytest.raises(InputError, match="either a problem or --class"):
        discovery.potential()
    with pytest.raises(InputError, match="Did you mean 'weakly_convex'"):
        discovery.potential(class_="weekly-convex")
