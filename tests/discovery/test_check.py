import copy
import json
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import discovery
from discovery import InputError, Rejected
from discovery.runtime import guard
from discovery.runtime.console import refuse
from discovery.runtime.rechecking import recheck
from symbolic import limits

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved():
    """A certificate of gradient descent at N = 2, whose worst case is 1/10."""
    result = discovery.analyze("no_momentum", 2, out="run")
    return json.loads(Path(result.runs[0].certificate).read_text())


def write(data, name="file.json"):
    Path(name).write_text(json.dumps(data))
    return name


def edit(path, change):
    data = json.loads(Path(path).read_text())
    change(data)
    write(data, path)


def test_check_prints_the_claim(saved, discover):
    text = discover("check", "run/N2.json").stdout
    assert "convex and L-smooth" in text
    assert f"f(x_N) − f_⋆ ≤ {saved['bound']}" in text
    assert "h[1] = 1" in text


def test_check_loads_no_solver(saved):
    code = (
        "import sys, discovery, discovery.runtime.rechecking as r; discovery.check('run/N2.json');"
    )
    code += "r.recheck('run/N2.json', [], {}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "flint" in loaded.split()
    assert not {"solve", "clarabel", "cvxpy", "numpy", "scipy", "pyomo"} & set(loaded.split())


def test_a_flattering_description_does_not_hide_a_class():
    own = {"description": "convex", "inequalities": ["f(x) <= f(y)"]}
    problem = discovery.list()["gradient_descent"].replace(
        classes={"constant": own}, functions={"f": "constant"}
    )
    data = {"format": 1, "kind": "certificate", "bound": "0", "problem": problem.table, "N": 1}
    data["weights"] = {"f.inequality_1(x[1], x_star)": "1"}
    assert "f(x) ≤ f(y)" in str(discovery.check(write(data)))


@pytest.mark.parametrize(
    "change",
    [
        {"bound": "99999/1000000"},
        {"bound": "9^9^9^9"},
        {"bound": "__import__('os').system('touch hacked')"},
        {"weights": None},
        {"N": 10**9},
        {"problem": {"method": 1}},
    ],
)
def test_a_fault_of_content_is_a_rejection(saved, change):
    with pytest.raises(Rejected):
        recheck(write(saved | change), [], {})


def test_exit_codes(saved, discover):
    done = discover("check", write(saved | {"bound": "1/11"}), "--json", code=1)
    assert "weaker bound" in done.json["failure"]
    assert "format 1 only" in discover("check", write(saved | {"format": 2}), code=2).stderr


@pytest.mark.parametrize(
    "text", ["", "{", "[]", "[" * 100000, '{"format": 1, "kind": []}'], ids=len
)
def test_an_unreadable_file_is_bad_input(text):
    Path("file.json").write_text(text)
    with pytest.raises(InputError, match=r"file\.json"):
        recheck("file.json", [], {})


def test_a_certificate_has_one_horizon(saved):
    with pytest.raises(InputError, match="its own N"):
        discovery.check("run/N2.json", N=3)


def expensive(saved):
    method = ["x[k+1] = x[k] - sum(grad(f, x[j]) / (k + j + 3)^900, j, 0, k)"]
    problem = saved["problem"] | {"method": method, "design": {}}
    return write(saved | {"problem": problem, "design": {}, "N": 990})


def test_the_time_limit_stops_a_check(saved):
    with pytest.raises(Rejected, match="--time-limit raises"):
        discovery.check(expensive(saved), time_limit=0.5)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit on memory")
def test_the_default_limits_stop_a_check(saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(limits, "CHECK_SECONDS", 0.5)
        with pytest.raises(Rejected, match="--time-limit raises"):
            discovery.check(expensive(saved))
    monkeypatch.setattr(limits, "CHECK_BYTES", 50_000_000)
    with pytest.raises(Rejected, match="memory"):
        discovery.check(expensive(saved))


def test_a_strangers_directory_runs_no_code(saved):
    Path("json.py").write_text("open('hacked', 'w')")
    assert discovery.check("run/N2.json").runs[0].evidence == "certified"
    assert not Path("hacked").exists()


def damaged(data, rng):
    junk = [None, True, -1, 0, 0.5, 10**30, "", "-1", "1/0", "sqrt(2)", "x[0]", "N", [], {}, [[]]]
    data = node = copy.deepcopy(data)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.8):
            break
        node = node[key]
    if rng.random() < 0.2:
        del node[key]
    elif isinstance(node[key], str) and node[key] and rng.random() < 0.6:
        at = rng.randrange(len(node[key]))
        node[key] = node[key][:at] + rng.choice("019-*/^([,kN ") + node[key][at + 1 :]
    else:
        node[key] = rng.choice(junk)
    return data


def test_damaged_certificates_never_crash_or_prove_too_much(saved):
    rng, rejected = random.Random(0), 0
    for _ in range(600):
        data = damaged(saved, rng)
        try:
            outcome = recheck(write(data), [], {})
        except (Rejected, InputError) as error:
            assert "malformed" not in str(error)
            rejected += 1
        else:
            if all(data[key] == saved[key] for key in ("problem", "N", "design")):
                assert Fraction(outcome.runs[0].bound) >= Fraction(1, 10)
    assert rejected > 300


def test_a_theorem_is_checked_evaluated_and_reported():
    file = discovery.potential("gradient_descent", "1,2", out="run", jobs=1).theorem.file
    result = discovery.check(file, N=40, set={"L": 2})
    assert result.runs[0].value == pytest.approx(2 / 162)
    assert "with L = 2" in str(result)
    assert r"\frac{L R^{2}}" in result._repr_markdown_()
    with pytest.raises(InputError):
        discovery.check(file, N=40, set={"L": -1})

    edit("run/run.json", lambda data: data["theorem"].update(bound="0", text="forged"))
    restored = discovery.report("run")
    assert (restored.failure, restored.theorem.bound) == (None, result.theorem.bound)
    assert "forged" not in str(restored)
    edit(file, lambda data: data.update(bound=f"0.99999*({data['bound']})"))
    withdrawn = discovery.report("run")
    assert withdrawn.theorem is None
    assert "proved" not in Path(withdrawn.report.tex).read_text()


def test_a_moved_run_is_reported(saved):
    shutil.move("run", "moved")
    result = discovery.report("moved")
    assert (result.failure, result.runs[0].evidence) == (None, "certified")
    assert (result.runs[0].certificate, result.report.tex) == ("moved/N2.json", "moved/report.tex")


def test_a_report_takes_its_numbers_from_the_certificate(saved):
    forged = {"bound": "1/1000", "value": 0.001, "design": {"h": [7, 7]}}
    edit("run/run.json", lambda data: data["runs"][0].update(forged))
    (run,) = discovery.report("run").runs
    assert (run.bound, run.design) == (saved["bound"], {"h": [1, 1]})
    assert run.value == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("file", "change"),
    [
        ("N2.json", lambda data: data.update(bound="1/11")),
        ("run.json", lambda data: data["runs"][0].pop("certificate")),
        ("run.json", lambda data: data["runs"][0].update(N=3)),
        ("run.json", lambda data: data["problem"]["parameters"].update(L="5")),
    ],
)
def test_a_report_withdraws_what_the_kernel_does_not_confirm(saved, file, change):
    edit(f"run/{file}", change)
    result = discovery.report("run")
    assert "withdrawn" in result.failure
    assert "certified" not in str(result) + Path(result.report.tex).read_text()


def test_a_report_grants_no_word_without_its_file(saved):
    def forge(data):
        data["theorem"] = {"evidence": "proved", "bound": "0", "file": "N2.json"}
        data["runs"][0].update(optimality="global_certified", lower_bound=0.1)

    edit("run/run.json", forge)
    result = discovery.report("run")
    assert (result.theorem, result.runs[0].optimality) == (None, "local")
    assert result.failure.count("withdrawn") == 2


@pytest.mark.parametrize(
    "change",
    [
        {"instance": {"dimension": 1}},
        {"momentum": {"zeta": [0.5], "eta": []}},
        {"design": {"h": ["1"]}},
        {"support": [[0, [1]]]},
        {"N": "2"},
    ],
)
def test_a_report_names_the_damaged_key(saved, change):
    edit("run/run.json", lambda data: data["runs"][0].update(change))
    with pytest.raises(InputError, match=f"run.json: the saved run is damaged: '{min(change)}'"):
        discovery.report("run")


def test_a_bug_in_a_printer_is_not_blamed_on_the_run(saved, monkeypatch):
    monkeypatch.setattr("reports.sections.evidence.steps", lambda outcome, page: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        discovery.report("run")


def test_a_bug_in_the_kernel_is_no_verdict(saved, monkeypatch, capsys):
    broken = guard._START.replace("r.main()", "r.check_certificate = lambda _: 1 / 0; r.main()")
    monkeypatch.setattr(guard, "_START", broken)
    with pytest.raises(guard.Crash, match="was not checked") as crash:
        discovery.check("run/N2.json")
    assert refuse(crash.value, as_json=False) == 70
    message = capsys.readouterr().err
    assert "a bug in discover" in message
    assert "ZeroDivisionError" in message
    with pytest.raises(guard.Crash):
        discovery.report("run", out="again")
    assert not Path("again/report.tex").exists()


def test_an_old_theorem_with_an_unknown_name_is_rejected():
    old = json.loads((DATA / "format1" / "theorem.json").read_text())
    with pytest.raises(Rejected, match="N1"):
        recheck(write(old | {"bound": "1/(N + N1)"}), [], {})
