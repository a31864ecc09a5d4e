"""Runs the examples of the README and of each docs page, in order, in one empty directory.

A block marked `title="NAME"` is saved under that name, and a `python` block is run. In a `console`
block each line after `$ ` is run, and must end with code 0, or n if it ends in `# exit n`. The
lines below it must be in its output, where `...` stands for anything. Other blocks are only read.
"""

import os
import pkgutil
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from discovery.proving.search import STRATEGIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[0] in ("console", "python") or block[1]]


def run(command):
    python = shlex.quote(sys.executable)
    names = f'discover() {{ {python} -P -m discovery "$@"; }}; python() {{ {python} "$@"; }}; '
    return subprocess.run(
        ["bash", "-c", names + command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env={**os.environ, "PYTHONUTF8": "1"},
    )


def run_session(text):
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        done = run(command)
        code = re.search(r"# exit (\d+)$", command)
        assert done.returncode == (int(code[1]) if code else 0), f"{command}\n{done.stdout}"
        output = " ".join(done.stdout.split())
        for line in expected.splitlines():
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
            assert re.search(pattern, output), f"{command} does not print {line!r}:\n{done.stdout}"


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_examples(page):
    for language, name, text in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "console":
            run_session(text)
        else:
            Path("example.py").write_text(text, encoding="utf-8")
            done = run("python example.py")
            assert done.returncode == 0, f"{text}\n{done.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_that_a_page_names_exists(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name in re.findall(
        r"`((?:discovery|solve|symbolic|reports|tests|benchmarks)[./][\w./]+)`", prose
    ):
        if "/" in name:
            assert (ROOT / name).exists(), name
        elif not name.endswith(".py"):
            pkgutil.resolve_name(name)


def test_the_architecture_draws_calls_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    calls = re.findall(r"^[│├└─ ]*(\w+)/(\w+)\.py: ([\w.]+)", page, re.MULTILINE)
    assert len(calls) > 8
    for folder, module, name in calls:
        pkgutil.resolve_name(f"discovery.{folder}.{module}:{name}")


def test_the_trusted_code_has_the_stated_size():
    page = (ROOT / "docs" / "kernel.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `(\w+)` \|.*\| ([\d,]+) \|$", page, re.MULTILINE))
    assert list(stated) == ["language", "algebra", "model", "kernel"]
    folders = {name: [*(ROOT / "symbolic" / name).rglob("*.py")] for name in stated}
    loose = [ROOT / "symbolic" / name for name in ("errors.py", "limits.py")]
    folders["all"] = [*loose, *(file for files in folders.values() for file in files)]
    stated["all"] = re.search(r"that is ([\d,]+) lines", page)[1]
    for name, files in folders.items():
        lines = sum(file.read_bytes().count(b"\n") for file in files)
        assert int(stated[name].replace(",", "")) == pytest.approx(lines, abs=100), name


def test_the_architecture_lists_the_strategies_in_their_order():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.partition("| Strategy |")[2].partition("\n\n")[0]
    assert re.findall(r"^\| `(\w+)`", table, re.MULTILINE) == [
        s.theorems.__name__ for s in STRATEGIES
    ]
