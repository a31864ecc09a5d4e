"""The report of a theorem as a reader sees it, and the script that goes to a referee."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from helpers import saved_proof

import discovery
from benchmarks.falsifier.mutants import textbook
from reports.export.referee import referee_script
from reports.printers.latex import REPORT, Latex
from reports.printers.tables import Table
from reports.sections.written_polynomials import Polynomials
from symbolic.algebra.exact import Exact
from symbolic.kernel.proof import read_proof
from symbolic.kernel.signs import Cone
from symbolic.language.formula import Element, map_children, substitute
from symbolic.language.index import HORIZON, Index
from symbolic.language.parser import parse
from symbolic.model.evaluator import Evaluator
from symbolic.model.region import Instant


def report_of(theorem, *corollaries):
    Path("run").mkdir()
    claims = []
    for name, proof in zip(("theorem", "corollary1"), (theorem, *corollaries), strict=False):
        Path(f"run/{name}.json").write_text(json.dumps(proof))
        claims.append({"evidence": "proved", "bound": "0", "file": f"{name}.json"})
    run = {"format": 1, "kind": "run", "command": "prove", "problem": theorem["problem"]}
    Path("run/run.json").write_text(
        json.dumps(run | {"theorem": claims[0], "corollaries": claims[1:]})
    )
    result = discovery.report("run")
    assert result.failure is None
    return Path(result.report.tex).read_text()


def test_the_main_report_says_each_thing_once():
    text = report_of(saved_proof("theorem"))
    assert text.count("Consider the method") == text.count("induction") == 1
    assert r"(1 - 2 h)^{N+1}" in text[: text.index(r"\end{abstract}")]
    assert text.index("We follow a potential that") < text.index("V_{k} =")


def test_what_a_corollary_leaves_to_the_appendix_is_there(monkeypatch):
    monkeypatch.setattr("reports.sections.written_corollaries._COROLLARY_SIGNS", 0)
    corollary = saved_proof("corollary_of_theorem")
    body, appendix = report_of(corollary["follows_from"], corollary).split(r"\appendix")
    assert "as the appendix shows" in body[body.index(r"\begin{corollary}") :]
    assert "The proof of the corollary rests on" in appendix


def test_the_two_regimes_end_in_one_theorem():
    both = saved_proof("two_regimes")
    theorems = re.findall(
        r"\\begin\{theorem\}.*?\\end\{theorem\}", report_of(both["follows_from"], both), re.S
    )
    assert [r"\max" in text for text in theorems] == [False, False, True]


def large():
    """The step's two squares as twelve with long numbers, and a long witness."""
    theorem = textbook()
    theorem["step"]["squares"] = [
        [f"(k + 1)/({12 * (a * a + b * b)}*L)", f"{u}*grad(f, x[k]) + {v}*grad(f, x[k+1])"]
        for a, b in ((3 ** (40 + n), 7 ** (22 + n)) for n in range(6))
        for u, v in ((a, b), (b, f"({-a})"))
    ]
    terms = [f"L^{i}*(N - k - 1)^{j}" for i in range(8) for j in range(8)]
    factors = (" + ".join(f"{base}^{i}" for i in range(8)) for base in ("L", "(N - k - 1)"))
    claim = "*".join(f"({factor})" for factor in factors)
    theorem["step"]["argument"]["reasons"] = [
        {"claim": f"{claim} >= 0", "witness": " + ".join(terms)}
    ]
    return theorem


def test_long_numbers_and_witnesses_leave_the_proof():
    text = report_of(large())
    proof, appendix = (
        text[text.index(r"\begin{proof}") : text.index(r"\end{proof}")],
        text.split(r"\appendix")[1],
    )
    assert r"\sum_{j=1}^{12}" in proof
    assert not re.search(r"\d{5}", proof)
    assert r"\approx" in appendix
    assert "too long to print" in appendix


def polynomials():
    return Polynomials("p", ["L", "R"], Latex().width)


def test_a_name_has_the_value_of_the_polynomial_that_it_replaces():
    theorem, names = read_proof(saved_proof("fast_gradient")), polynomials()
    weights = [*theorem.step.weights.values(), *(weight for weight, _ in theorem.step.squares)]
    weights += [theorem.end.squares[0][0], parse("(k - N)^3/(3*k^2 + 15*k - 6*N^2 - 30*N - 6)")]
    names.expect(weights)
    shown = [names.shown(weight) for weight in weights]
    meaning = {name.name: value for name, value in names.definitions}

    def spelled_out(node):
        if isinstance(node, Element):
            return substitute(meaning[node.name], {"k": node.indices[0]})
        return map_children(node, spelled_out)

    def value(node):
        at = {"k": parse("1009"), "N": parse("7919")}
        return Evaluator(theorem.problem, Exact(), Instant(1)).value(substitute(node, at))

    assert [value(spelled_out(node)) for node in shown] == [*map(value, weights)]
    assert sum(len(str(node)) for node in shown) < sum(len(str(node)) for node in weights) / 3
    assert len(meaning) <= 6  # one name serves k and k + 1


@pytest.mark.parametrize(
    ("formula", "strict", "factor"),
    [
        ("N^2 - k^2", True, "1"),
        ("N*k - k^2", False, "1"),
        ("N*k - k^2", True, None),
        ("k^2 - k + 1", True, "k + 1"),
        ("N^2 - 2*k^2", False, None),
        ("N^2 - k^2 + L", False, None),
    ],
)
def test_only_a_true_sign_shows_in_the_coefficients(formula, strict, factor):
    cone = Cone(1, Index(), HORIZON - 1)
    assert polynomials().expansion(parse(formula), cone, strict) == (factor and parse(factor))


def test_a_proof_with_long_polynomials_is_printed_whole():
    text = report_of(saved_proof("fast_gradient"))
    assert "too long" not in text
    assert "no negative coefficient" in text
    assert "p_{1,k+1}" in text[: text.index(r"\end{proof}")]


def test_the_weights_of_many_pairs_stand_in_a_table():
    theorem, points = textbook(), ("x_star", "x[k]", "x[k+1]", "x[k+2]")
    rule = next(iter(theorem["step"]["weights"])).split("(")[0]
    unused = {f"{rule}({u}, {v})": "0" for u in points for v in points if u != v}
    theorem["step"]["weights"] = unused | theorem["step"]["weights"]
    proof, appendix = report_of(theorem).split(r"\appendix")
    assert r"\sum_{u,v} \lambda_{u,v} Q(u, v)" in proof
    assert r" & x_{\star} & x_{k} & x_{k+1} & x_{k+2} \\" in appendix


def test_the_abstract_gives_the_leading_constant_of_a_bound_with_long_numbers():
    theorem = textbook()
    theorem["bound"] = "1001*L*R^2/(2000*N)"
    theorem["start"]["remainder"] = "L*R^2/2000"
    assert "this is about $0.5005 L R^{2}/N$" in report_of(theorem)


@pytest.mark.latex
@pytest.mark.parametrize("name", ["theorem", "ogm", "fast_gradient"])
def test_the_theorem_and_its_proof_fit_on_two_pages(name):
    text = report_of(saved_proof(name))
    Path("marked.tex").write_text(text.replace(r"\end{proof}", r"\label{last}\end{proof}", 1))
    subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "marked"], capture_output=True, check=True
    )
    assert re.search(r"newlabel\{last\}\{\{[^}]*\}\{[12]\}", Path("marked.aux").read_text())


def test_a_wide_table_stays_in_one_piece_and_speaks_in_words():
    header = ["N", "h", "value", "bound", "evidence", "optimality", "refit", "theorem bound"]
    row = [
        100,
        0.009966444,
        0.03960266,
        0.03960268,
        "certified",
        "global_certified",
        0.03960266,
        0.03960266,
    ]
    table = Table(header, [row])
    written = table.latex(Latex(None, REPORT), "")
    assert written.count(r"\begin{longtable}") == 1
    assert "certified global" in written
    assert "global_certified" in table.csv()


@pytest.mark.parametrize(
    ("name", "old", "new", "failure"),
    [
        # Both sides of the identity change alike, so that only a sign is wrong.
        (
            None,
            r"(    .*),\n(    has_sign.*\n.*)'the remainder', 0",
            r"\1 - N,\n\2'the remainder', -N",
            "remainder",
        ),
        (None, r"assume\(L - 0, POSITIVE\)", "", "a weight|divisor"),
        ("theorem", r"assume\(Rational\(1\) / 2 - h, NONNEGATIVE\)", "", "a witness"),
        ("theorem", r"assume.*# claim 1 at k = k\+1", "", "a witness"),
        ("nesterov", r"assume.*# claim 1 at k = N-1", "", "a witness"),
    ],
)
def test_the_referees_script_checks_signs(name, old, new, failure, capsys):
    script = referee_script(read_proof(saved_proof(name) if name else textbook()))
    exec(script, {})
    assert "left unchecked" in capsys.readouterr().out
    assert "It does NOT check" in script[:1000]
    rules, cases = script.split("\nCase(", 1)
    changed, count = re.subn(old, new, cases, count=name is None and old[0] == "(")
    assert count
    with pytest.raises(SystemExit, match=f"FALSE.*({failure})"):
        exec(f"{rules}\nCase({changed}", {})
