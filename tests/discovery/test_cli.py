import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import discovery
from discovery.cli import COMMANDS
from discovery.runtime.storage import Directory, json_text


def python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_help_loads_nothing_heavy():
    loaded = python("import sys, discovery.cli; print(*sys.modules)").stdout.split()
    assert "argparse" in loaded
    assert not {"numpy", "scipy", "sympy", "flint", "matplotlib"} & set(loaded)


def test_the_deferred_parts_of_numpy_load_when_they_are_used():
    code = (
        "from discovery.runtime.deferred_imports import defer_unused_parts_of_numpy as defer\n"
        "defer(); import sys, scipy.sparse; print('numpy.f2py.rules' in sys.modules)\n"
        "from numpy.polynomial import Polynomial; import numpy\n"
        "print(Polynomial([1, 2])(3), numpy.fft.fft([2])[0].real)"
    )
    assert python(code).stdout.split() == ["False", "7.0", "2.0"]


def test_json_text_reads_back():
    data = {"a": [{"b": [[1, 2.5], []]}, {}], 'ü"': ("x", None), "c": [], "d": [1, {"e": True}]}
    assert json.loads(json_text(data)) == json.loads(json.dumps(data))
    with pytest.raises(ValueError, match="Out of range"):
        json_text({"a": [float("nan")]})


def test_every_command_is_a_function():
    assert len(COMMANDS) == 10
    for name, command in COMMANDS.items():
        taken = inspect.signature(getattr(discovery, name)).parameters
        for flag, settings in command.arguments:
            assert settings.get("dest", flag.lstrip("-").replace("-", "_")) in taken


def test_json_is_one_object_whose_paths_open(discover):
    result = discover("analyze", "gradient_descent", "-N", "1,3", "--set", "L=2", "--json").json
    assert (result["format"], result["directory"]) == (1, "runs/gradient_descent")
    assert [run["value"] for run in result["runs"]] == pytest.approx([2 / 6, 2 / 14])
    assert all(Path(run["certificate"]).is_file() for run in result["runs"])
    assert Path(result["report"]["tex"]).is_file()
    assert result["report"]["pdf"] is None
    assert not {"theorem", "pattern", "failure"} & result.keys()


def test_a_failed_claim_is_still_printed(discover):
    text = discover("show", "gradient_descent").stdout
    Path("mine.toml").write_text(text.replace("x[0] - x_star", "grad(f, x[0])"))
    result = discover("analyze", "mine.toml", "-N", "1", "--json", code=1).json
    assert "unbounded" in result["failure"]
    assert "value" not in result["runs"][0]


def test_bad_input_is_one_message(discover):
    done = discover("analyze", "halpren", code=2)
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1
    assert "Did you mean 'halpern'?" in done.stderr
    assert "Did you mean 'analyze'?" in discover("analyse", "ogm", code=2).stderr
    assert "Did you mean '--jobs'?" in discover("analyze", "ogm", "--job", code=2).stderr
    assert "NAME=VALUE" in discover("analyze", "ogm", "--set", "L", "--json", code=2).json["error"]


@pytest.mark.parametrize(
    "options",
    [{"jobs": 0}, {"seed": -1}, {"time_limit": float("nan")}, {"time_limit": 0}, {"outt": "x"},
     {"set": {"M": 1}}, {"set": {"L": -1}}, {"out": __file__}, {"N": 1000000}],
)  # fmt: skip
def test_bad_options_are_refused_before_anything_is_written(options):
    with pytest.raises(discovery.InputError):
        discovery.analyze("ogm", **options)
    assert os.listdir() == []


def test_native_output_stays_off_stdout():
    done = python(
        "import os, discovery.cli, discovery.commands.browse as browse\n"
        "real = browse.show\n"
        "def noisy(**k): os.write(1, b'native'); print('python'); return real(**k)\n"
        "browse.show = noisy\n"
        "discovery.cli.main()",
        *("show", "ogm", "--json"),
    )
    assert json.loads(done.stdout)["name"] == "ogm"
    assert "native" in done.stderr
    assert "python" in done.stderr


def test_list_and_show(discover):
    names = [entry["name"] for entry in discover("list", "--json").json["problems"]]
    assert names == list(discovery.list())
    assert "weakly_convex" in names
    assert discovery.show("Weakly-Convex").problem == discovery.list()["weakly_convex"]


def test_a_users_own_solve_and_reports():
    Path("reports").mkdir()
    Path("solve.py").write_text("import discovery\nimport solve.sdp.floats\nprint('works')")
    done = subprocess.run([sys.executable, "solve.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("works\n", "")
    Path("solve.py").write_text("mine = True")
    done = python("import discovery, solve.sdp.floats")
    assert done.returncode == 0
    assert "solve.py has the same name" in done.stderr
    assert "Rename it" in python("import solve, discovery").stderr


def test_no_file_of_the_users_is_lost():
    Path("out").mkdir()
    theirs = [Path("out", name) for name in ("report.tex", "N1.json", "run.json", "method.py")]
    for path in theirs:
        path.write_text("mine")
    for L in (1, 2):
        result = discovery.analyze("gradient_descent", 1, out="out", set={"L": L})
    assert [path.read_text() for path in theirs] == ["mine"] * 4
    assert (result.report.tex, result.runs[0].certificate) == ("out/report-2.tex", "out/N1-2.json")
    assert discovery.report("out").runs[0].bound == result.runs[0].bound


def test_an_edited_file_is_no_longer_ours_to_replace():
    directory = Directory(Path("out"))
    assert directory.write("a.txt", "one") == directory.write("a.txt", "two")
    Path("out/a.txt").write_text("edited")
    directory.discard("a.txt")
    assert directory.write("a.txt", "three") == str(directory.find("a.txt")) == "out/a-2.txt"
    assert Path("out/a.txt").read_text() == "edited"


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    directory = Directory(Path("out"))
    directory.write("a.txt", "old")

    def disk_full(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(discovery.InputError, match="No space"):
        directory.write("a.txt", "new")
    assert Path("out/a.txt").read_text() == "old"
    assert sorted(os.listdir("out")) == [".discover-files", "a.txt"]
