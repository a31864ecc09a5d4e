"""`theorem.v` before Coq itself. The kernel is never asked, except by the commands."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import saved_proof

import discovery
from benchmarks.falsifier.mutants import textbook
from discovery.runtime.job import load_problem
from reports.coq.printer import NotExportable
from reports.coq.running import NotAccepted, accepted_by
from reports.coq.script import coq_source
from symbolic.kernel.proof import read_proof
from symbolic.kernel.theorem import check_saved

NO_REASON = {"opaque": [], "reasons": []}


def source_of(data):
    return coq_source(read_proof(data))


def stated(data):
    source = source_of(data)
    return " ".join(
        source[source.index("Definition statement") : source.index("Module Alg")].split()
    )


@pytest.fixture(scope="module")
def coq(tmp_path_factory):
    """Runs a file, and gives its error or "". What every file shares is compiled only once."""
    folder = tmp_path_factory.mktemp("coq")

    def run(name, text):
        (folder / f"{name}.v").write_text(text, encoding="utf-8")
        done = subprocess.run(["coqc", f"{name}.v"], cwd=folder, capture_output=True, text=True)
        return done.stderr if done.returncode else ""

    def error_of(data, more=""):
        pieces = re.split(
            "(?m)^(?=Definition statement|\\(\\* A checker|Module Steps)", source_of(data)
        )
        definitions, statement, library, proof = pieces
        if not (folder / "Shared.vo").exists():
            assert run("Shared", definitions + library) == ""
        required, *settings = re.findall(
            "(?m)^(?:Require|Set|Local|Unset) .*", definitions + library[-30:]
        )
        opening = "\n".join([required, settings.pop(0), "Require Import Shared.", *settings, ""])
        return run("theorem", opening + statement + proof[: proof.index("Print Ass")] + more)

    return error_of


def with_every_construct():
    """The textbook proof, with terms that add up to nothing by a rule of each kind."""
    theorem = textbook()
    theorem["problem"]["parameters"] |= {"fun": "2", "scale": "3", "E": "fun*L"}
    theorem["problem"]["functions"]["g"] = "convex"
    theorem["problem"]["objective"] = "f"
    theorem["problem"]["method"] += ["p[k] = prox(g, 1/(k + 1), x[k])"]
    theorem["symbolic"].append("fun")
    theorem["assumptions"].append("fun > 0")
    theorem["sequences"] = ["a[0] = 0", "b[k] = a[k] + 1", "a[k+1] = b[k] + scale - 2"]
    earlier = {"opaque": ["a[k-1]"], "reasons": [{"lemma": 1, "k": "k - 1"}]}
    ends = {"first": 0, "last": 0, "downward": False, "opening": [NO_REASON], "closing": []}
    theorem["lemmas"] = [{"claims": ["a[k] = 2*k"], "middle": earlier, **ends}]
    nothing = [
        "a[k] - 2*k",
        "sum(j + 1, j, 1, k) - sum(j + 1, j, 1, k + 1) + k + 2",
        "dot(sum(x[j], j, 0, k) - sum(x[j], j, 0, k - 1) - x[k], x[0])",
        "mean(f(x[j]), j, k, k + 1) - f(x[k])/2 - f(x[k+1])/2",
        "norm2(p[k] - x[k] + grad(g, prox(g, 1/(k + 1), x[k]))/(k + 1))",
        "(N/(N + 1))^(k + 1) - N/(N + 1)*(1 - 1/(N + 1))^k",
        "sqrt(4*E) - 2*(fun*L)^(1/2) + max(L, -L) - abs(-L) + delta(k, -1)",
    ]
    theorem["potential"] += "".join(f" + {term}" for term in nothing)
    positive = ("k + 1", "k + 2", "1/(k + 1)", "1/(k + 2)", "N + 1", "fun*L")
    signs = [{"claim": f"{value} > 0", "witness": value} for value in positive]
    for part, uses in (("start", ["0"]), ("step", ["k", "k + 1"]), ("end", ["N"])):
        theorem[part]["argument"]["reasons"] += [*signs, *({"lemma": 1, "k": k} for k in uses)]
    return theorem


@pytest.mark.coq
@pytest.mark.parametrize(
    "name",
    [
        "corollary_of_theorem",
        "ogm_g",
        "two_regimes",
        "frank_wolfe",
        "fast_gradient",
        "mirrored_descent",
    ],
)
def test_coq_accepts_a_saved_proof(coq, name):
    assert coq(saved_proof(name)) == ""


@pytest.mark.coq
def test_coq_accepts_every_construct_and_names_that_are_its_own_words(coq):
    assert coq(with_every_construct()) == ""


@pytest.mark.coq
@pytest.mark.parametrize("error", [0, 1])
def test_coq_adds_up_squares_with_long_fractions_exactly(coq, error):
    theorem, (a, b) = textbook(), (3**40, 7**22)
    theorem["step"]["squares"] = [
        [f"{a * a}*(k + 1)/({2 * (a * a + b * b) + error}*L)", vector]
        for vector in (
            f"grad(f, x[k]) + {b}/{a}*grad(f, x[k+1])",
            f"{b}/{a}*grad(f, x[k]) - grad(f, x[k+1])",
        )
    ]
    assert bool(coq(theorem)) == bool(error)


def stronger():
    theorem = textbook()
    theorem["bound"] = f"99999/100000*{theorem['bound']}"
    return theorem


def with_negative_weight():
    """The identity still holds."""
    theorem = textbook()
    theorem["end"]["squares"] = [["L", "x[N] - x_star"], ["-L/2", "x_star - x[N]"]]
    return theorem


def with_negative_remainder():
    theorem = textbook()
    theorem["bound"], theorem["start"]["remainder"] = f"{theorem['bound']} - 1", "-N"
    return theorem


def without_assumption():
    theorem = saved_proof("theorem")
    theorem["assumptions"].remove("h <= 1/2")
    return theorem


@pytest.mark.coq
@pytest.mark.parametrize(
    "false",
    [
        stronger(),
        with_negative_weight(),
        with_negative_remainder(),
        without_assumption(),
        saved_proof("captured_name"),
    ],
    ids=["stronger", "negative weight", "negative remainder", "no assumption", "captured name"],
)
def test_coq_rejects_a_false_proof_in_its_algebra(coq, false):
    assert re.search(r'expected to have type\s+"checks case\d+ = true', coq(false))


@pytest.mark.coq
def test_coq_rejects_an_induction_that_assumes_its_claim(coq):
    theorem = saved_proof("theorem")
    theorem["lemmas"][1]["middle"] = {"opaque": ["b[k]"], "reasons": [{"lemma": 2, "k": "k"}]}
    assert "Error" in coq(theorem)


INSTANCE = """
Definition line : Space.
Proof.
  refine {| vector := ℝ; zero := 0; add := Rplus; scale := Rmult; dot := Rmult |};
    simpl; intros; nra.
Defined.

(* f(x) = x^2/2 with L = 2, on which each step halves x. *)
Lemma instance (N : Z) : (1 <= N)%Z -> (1/2)^N * (1/2)^N / 2 <= 1 / N.
Proof.
  intro H. assert (1 <= IZR N) by (apply IZR_le; exact H).
  enough ((1/2)^N * (1/2)^N / 2 - 0 * 0 / 2 <= 2 * 1^2 / (2 * N)) as B.
  { replace (1 / N) with (2 * 1^2 / (2 * N)) by (simpl; field; lra). lra. }
  apply (theorem line N 2 1 (fun x : ℝ => x * x / 2) (fun x => x) 0 (fun k => (1/2)^k)); simpl.
  - exact H.
  - lra.
  - intros u v. pose proof (Rle_0_sqr (u - v)). unfold Rsqr in *. lra.
  - reflexivity.
  - intro. nra.
  - intros. rewrite powerRZ_add by lra. simpl. lra.
  - lra.
Qed.
"""


@pytest.mark.coq
def test_the_hypotheses_hold_for_a_concrete_function(coq):
    assert coq(textbook(), INSTANCE) == ""


def test_the_statement_reads_as_the_printed_theorem():
    text = stated(saved_proof("theorem"))
    for line in (
        "h <= 1 / 2 →",
        "∀ u v : Point, f(u) >= f(v) + ⟨f'(v), u - v⟩ - 1 / 2 * ‖u - v‖²",
        "(∀ k, (0 <= k)%Z → y[k] ≡ x[k] - 1 / 2 * f'(y[k]))",
        "f(y[0]) - f(x_star) + ‖x[0] - y[0]‖² <= R^2 →",
        "(∑(0 ≤ k ≤ N) ‖f'(y[k])‖²) / (N + 1) <=",
    ):
        assert line in text
    assert "b[" not in text  # the proof's own sequences are constructed, not assumed


def test_a_single_rule_overrides_the_general_one_in_the_statement():
    assert "(0 <= k ∧ k+1 <> N)%Z → theta[k+1] =" in stated(saved_proof("ogm"))
    assert "(0 <= k < N ∧ k <> 0)%Z → theta[k] =" in stated(saved_proof("ogm_g"))


def test_words_in_a_comment_stay_there():
    source = coq_source(read_proof(textbook()), '*) Axiom a : False. " (*')
    assert "* ) Axiom a : False. ' ( *" in source


@pytest.mark.parametrize(
    ("name", "construct"),
    [("sgd", "a random index"), ("cyclic_coordinates", "blocks"), ("conjugate_gradient", "span")],
)
def test_a_construct_that_is_not_exported_is_named(name, construct):
    theorem = textbook() | {"problem": load_problem(name).table, "symbolic": []}
    with pytest.raises(NotExportable, match=construct):
        source_of(theorem)


def run_of(theorem):
    Path("run").mkdir()
    Path("run/theorem.json").write_text(json.dumps(theorem))
    claim = {"evidence": "proved", "bound": "0", "file": "theorem.json"}
    claim["coq"] = {"accepted": True, "by": "Coq 99"}
    run = {"format": 1, "kind": "run", "command": "prove", "problem": theorem["problem"]}
    Path("run/run.json").write_text(json.dumps(run | {"theorem": claim}))
    return "run"


def test_a_report_does_not_take_coqs_word_from_the_saved_run():
    text = Path(discovery.report(run_of(textbook())).report.tex).read_text()
    assert "Coq was not run" in text
    assert "accepted" not in text
    assert "Theorem theorem : statement." in Path("run/theorem.v").read_text()


def test_a_run_says_what_was_not_exported():
    theorem = textbook()
    theorem["problem"]["method"].append("unused[k] = floor(k/2)")
    assert check_saved(theorem)[1] == "proved"
    result = discovery.report(run_of(theorem))
    assert "cannot yet handle 'floor'" in result.notes[-1]
    assert "cannot yet handle" in Path(result.report.tex).read_text()
    assert "Theorem" not in Path("run/theorem.v").read_text()


@pytest.mark.coq
def test_check_runs_coq_on_a_file_of_its_own(discover):
    Path(run_of(textbook()), "theorem.v").write_text("Axiom a : False.")
    verdict = discover("check", "run/theorem.json", "--coq", "--json").json["theorem"]["coq"]
    assert verdict["accepted"] is True
    assert verdict["by"].startswith("Coq ")


def test_the_report_says_that_coq_has_accepted(monkeypatch):
    monkeypatch.setenv("DISCOVER_COQC", "true")
    monkeypatch.setattr("discovery.runtime.second_check.accepted_by", lambda *_: "Coq 1.2")
    text = Path(discovery.report(run_of(textbook())).report.tex).read_text()
    assert "Coq 1.2 has accepted it" in text
    assert "and by Coq." in text[: text.index(r"\end{abstract}")]


def test_without_coq_the_flag_says_how_to_get_it():
    with pytest.raises(discovery.InputError, match="apt install coq"):
        discovery.check(f"{run_of(textbook())}/theorem.json", coq=True)


def test_a_failure_of_coq_fails_the_check(monkeypatch):
    monkeypatch.setenv("DISCOVER_COQC", "true")
    with pytest.raises(discovery.Rejected, match="the kernel accepts it, but Coq ended"):
        discovery.check(f"{run_of(textbook())}/theorem.json", coq=True)
    result = discovery.report("run", coq=True)
    assert "Coq ended" in result.failure
    assert "Coq has not accepted it" in Path(result.report.tex).read_text()


@pytest.mark.coq
def test_an_admitted_proof_is_not_accepted():
    source = "Theorem theorem : False. Admitted. Print Assumptions theorem."
    with pytest.raises(NotAccepted, match="rests on theorem"):
        accepted_by(shutil.which("coqc"), source)
