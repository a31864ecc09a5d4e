"""The table of benchmarks, and the measurement of a child process."""

import sys

from benchmarks.harness import Row, process
from benchmarks.run import cells, merged, recorded


def test_a_topic_replaces_only_its_own_rows():
    kept = cells("tree", Row("|x| <= 1", "2×", "1.6×", True, "Wall\ntime."), "a laptop")
    old, new = (cells("analyze", Row("N = 50", figure, met=False), "a server") for figure in "34")
    page = merged(merged(merged("", "tree", [kept]), "analyze", [old]), "analyze", [new])
    assert recorded(page) == [new, kept]


def test_a_child_is_measured_and_stopped():
    measured = process([sys.executable, "-c", "print(len(b'x' * 10**8))"])
    assert (measured.json, measured.code) == (10**8, 0)
    assert measured.peak_bytes > 10**8
    assert process([sys.executable, "-c", "import time; time.sleep(600)"], timeout=0.1).code != 0
