"""The falsifier at fixed seeds, and that its checks can fail.

`python -m benchmarks.falsifier --seeds 0..999` runs it for longer. A change to what is drawn gives
a seed another problem.
"""

import itertools
import json
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest

import discovery
from benchmarks.falsifier import __main__ as command
from benchmarks.falsifier.checks import Answer, Examiner
from benchmarks.falsifier.classes import BUILT_IN, INVENTED
from benchmarks.falsifier.constructs import CASES
from benchmarks.falsifier.drafts import Draft
from benchmarks.falsifier.functions import Inadmissible
from benchmarks.falsifier.interpreter import Run
from benchmarks.falsifier.mutants import textbook
from benchmarks.falsifier.search import Genome, worst_run
from benchmarks.falsifier.statement import Hypotheses, hypotheses
from benchmarks.falsifier.trees import relation
from benchmarks.falsifier.trials import FIRST_CONSTRUCT, FIRST_INVARIANT, FIRST_RUNNING, trial

# Each of these seeds refutes a claim of commit 59bde5d.
CATCHING = {
    25: "the subgradient at a proximal point",
    21: "the subgradient at the solution",
    88: "the subgradients in the theorem on weakly convex functions",
    121: "a decimal in a nested point",
    10235: "a lower bound with a decimal in a nested point",
    1325: "a lower bound with a nonconvex prox",
    535: "a lower bound with a min in a rule",
    56: "an indicator in a chain",
    142: "an omitted argument",
    43: "a redundant flag",
    562: "a start at x[1]",
    932: "a large finite worst case",
    98: "a captured running index",
    18: "cyclic sequences",
    7: "an undefined sequence",
    87: "a hidden range of N",
    39: "a false flag",
    886: "a potential below the worst case",
}
# A resolvent, Douglas-Rachford, momentum, a fixed point, and a new theorem with its mutant.
OTHERS = (23, 61, 73, 74, 26)
SLOW = (26, 886)


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s in SLOW)) for s in (*CATCHING, *OTHERS)]
)
def test_no_claim_is_refuted(seed):
    examiner = trial(seed)
    assert not examiner.findings, "\n\n".join(map(str, examiner.findings))
    # An unbounded or refused problem claims nothing, and must not be all that a seed draws.
    assert seed in CATCHING or examiner.counts["certified bounds"]


@pytest.mark.parametrize("number", range(len(CASES)), ids=[case.__name__ for case in CASES])
def test_no_bound_on_a_further_construct_is_refuted(number):
    examiner = trial(FIRST_CONSTRUCT + number)
    assert not examiner.findings, "\n\n".join(map(str, examiner.findings))
    assert examiner.counts["certified bounds"]


@pytest.mark.parametrize("first", [FIRST_RUNNING, FIRST_INVARIANT])
def test_no_changed_proof_with_a_running_sum_or_an_invariant_is_refuted(first):
    examiners = [trial(first + number) for number in range(10)]
    assert not [finding for examiner in examiners for finding in examiner.findings]
    assert sum(examiner.counts["theorem files"] for examiner in examiners) == 10


DESCENT = Draft.read(
    {
        "method": ["x[k+1] = x[k] - h*grad(f, x[k])"],
        "given": ["norm2(x[0] - x_star) <= 1"],
        "measure": "f(x[N]) - f(x_star)",
        "parameters": {"h": 1},
        "functions": {"f": "smooth_convex(1)"},
    },
    N=2,
)


@pytest.fixture
def examiner(tmp_path):
    return Examiner(Random(0), tmp_path)


def failed(examiner):
    return [finding.check for finding in examiner.findings]


def forged(answer, **fields):
    return answer._replace(json={"runs": [answer.run | fields]})


def test_a_bound_that_is_a_tenth_too_strong_is_caught(examiner):
    answer = examiner.ask("analyze", DESCENT)
    examiner.upper_bounds(DESCENT, answer)
    assert failed(examiner) == []
    examiner.upper_bounds(DESCENT, forged(answer, bound=Fraction(answer.run["bound"]) * 9 / 10))
    assert failed(examiner) == ["exceeded"]


def test_a_theorem_that_is_too_strong_is_caught(examiner, monkeypatch):
    """The kernel is shown the true theorem, and its verdict is taken for a longer step too."""
    true = examiner.directory / "true.json"
    true.write_text(json.dumps(textbook()))
    check = discovery.check
    monkeypatch.setattr(discovery, "check", lambda file, **options: check(true, **options))
    false = textbook()
    false["problem"]["method"] = ["x[k+1] = x[k] - 2*grad(f, x[k])/L"]
    examiner.theorem(false, "a longer step")
    assert failed(examiner) == ["exceeded"]


def test_spellings_that_disagree_are_caught(examiner):
    answer = examiner.ask("analyze", DESCENT)
    examiner.agreement(DESCENT, answer, "another step", DESCENT.at({"h": "0.999"}))
    unbounded = Answer(json={"runs": [{"status": "unbounded"}]})
    examiner.agreement(DESCENT, unbounded, "the same", DESCENT)
    examiner.finite(DESCENT, unbounded)
    assert failed(examiner) == ["spelling", "unbounded", "unbounded"]


@pytest.mark.parametrize(
    ("assumes", "is_same_model", "checks"),
    [
        ([], False, ["lower bound"]),
        (["it is on the guarantees that the inequalities can prove"], False, []),
        (["it is on the guarantees that the inequalities can prove"], True, ["lower bound"]),
    ],
)
def test_a_lower_bound_above_a_design_is_caught(examiner, assumes, is_same_model, checks):
    answer = Answer(json={"runs": [{"lower_bound": 0.11, "assumes": assumes}]})
    examiner.lower_bound(DESCENT, answer, [DESCENT], is_same_model)
    assert failed(examiner) == checks


def test_only_printed_hypotheses_bind_the_subgradients():
    rules = ("y[k] = prox(f, 1, x[k])", "x[k+1] = y[k] - grad(f, y[k])/2")
    table = {"method": rules, "measure": "norm2(x[N] - x_star)", "functions": {"f": "convex"}}
    draft = Draft.read(DESCENT.table() | table, N=1)
    tied = hypotheses("at a proximal point, the one that\n defines that step")
    assert worst_run(draft, tied, Random(0)).measure <= 1
    assert worst_run(draft, hypotheses("Let f be convex."), Random(0)).measure > 2


@pytest.mark.parametrize("name", [*BUILT_IN, *INVENTED])
def test_the_concrete_functions_are_in_their_class(name):
    table = (BUILT_IN | INVENTED)[name].table
    values = {"mu": 0.3, "L": 2, "rho": 0.5, "alpha": 0.75, "beta": 0.4, "D": 1, "G": 1.5, "c": 1}
    oracle = "f" if table["kind"] == "function" else "T"
    declared = f"{name}({', '.join(table['parameters'] + table['optional'])})"
    # A steep second function keeps the sum bounded below, and tilts the first.
    functions = {oracle: declared, "g": "strongly_convex(3)"}
    draft = Draft.read(DESCENT.table() | {"parameters": values, "functions": functions}, N=1)
    rules = [relation(text) for text in table["inequalities"]]
    if "above_minimum" in table:
        draft = replace(draft, oracles={oracle: draft.oracles[oracle]})
        rules.append(relation(table["above_minimum"]))
    random, tested = Random(0), 0
    for _ in range(40):
        run = Run(draft, Hypotheses(own_subgradient=True), Genome(random))
        try:
            member = run.oracles[oracle]
        except Inadmissible:
            continue
        plane = [
            complex(random.gauss(0, 2), random.gauss(0, 2) * (run.dimension - 1)) for _ in "ab"
        ]
        # Proximal points lie on the kinks, and in the set.
        points = [run.centre + member.resolve(0.2, z) for z in plane] + [run.centre]
        for rule, (x, y) in itertools.product(rules, itertools.permutations(points, 2)):
            left, right = (run.value(side, {"x": x, "y": y}) for side in rule.parts)
            assert (left - right if rule.name == "<=" else right - left) < 1e-8, (rule, member)
        tested += 1
    assert tested >= 5


def test_the_command_tells_what_it_tested(capsys):
    assert command.main(["--seeds", "94..95,97", "--kind", "fixed_method"]) == 0
    printed = capsys.readouterr().out
    assert "seed 94," in printed and "seed 97," not in printed and "pairs of spellings" in printed
