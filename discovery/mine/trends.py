"""Regression across N: series that are equal, mirror symmetries of a design, and the rate."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from solve.sdp.data import Array
from symbolic.model.trajectory import Entry

Label = TypeVar("Label", bound=Hashable)
POWER, SHIFTED, GEOMETRIC = "power law", "shifted power law", "geometric"


def equal_series(series: Mapping[Label, ArrayLike], tolerance: float = 1e-5) -> list[list[Label]]:
    """Groups of two or more labels whose series agree, in relative terms, on every sample.

    The series have one length, with NaN where a sample is missing. Two of them must share two
    samples to count as equal. Groups and their members come in the order of `series`.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    labels = list(series)
    if len(labels) < 2:
        return []
    table = np.array([series[label] for label in labels], dtype=float)
    floors = 1e-3 * np.nan_to_num(abs(table)).max(axis=1, keepdims=True, initial=0)
    sizes = np.maximum(abs(table), np.maximum(floors, np.finfo(float).tiny))
    distances = np.empty((len(labels),) * 2)
    for i, row in enumerate(table):
        errors = abs(table - row) / np.maximum(sizes, sizes[i])
        shared = np.isfinite(errors).sum(axis=1)
        distances[i] = np.where(shared >= 2, np.nan_to_num(errors).max(axis=1, initial=0), 1)
    tree = linkage(distances[np.triu_indices(len(labels), 1)], "complete")
    clusters = fcluster(tree, tolerance, "distance")
    groups: dict[int, list[Label]] = {}
    for label, cluster in zip(labels, clusters, strict=True):
        groups.setdefault(cluster, []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def symmetries(designs: Mapping[int, Mapping[Entry, float]], tolerance: float) -> list[str]:
    """Equations such as h[i, j] = h[N-j, N-i] that hold at every N and say something."""
    found = []
    for name, size in sorted({(e.name, len(e.indices)) for d in designs.values() for e in d}):
        places = [(N, e.indices) for N, design in designs.items() for e in design if e.name == name]
        same = "" if size == 0 else "k" if size == 1 else "i, j"
        series = {same: [designs[N][Entry(name, at)] for N, at in places]}
        for written, image in _index_maps(size).items():
            moved = [(N, image(N, *at)) for N, at in places]
            series[written] = [
                np.nan if new == old else designs[new[0]].get(Entry(name, new[1]), np.nan)
                for new, old in zip(moved, places, strict=True)
            ]
        for written in list(series)[1:]:
            if equal_series({key: series[key] for key in (same, written)}, tolerance):
                found.append(f"{name}[{same}] = {name}[{written}]")
    return found


def _index_maps(size: int) -> dict[str, Callable[..., tuple[int, ...]]]:
    if size == 1:
        return {"k+1": lambda N, k: (k + 1,), "N-1-k": lambda N, k: (N - 1 - k,)}
    if size == 2:
        return {
            "i+1, j+1": lambda N, i, j: (i + 1, j + 1),
            "N-j, N-i": lambda N, i, j: (N - j, N - i),
        }
    return {}


@dataclass(frozen=True)
class Rate:
    """constant * (N + shift)^exponent, or constant * exp(exponent * N).

    `error` is the largest relative error at the `tested` N, which the fit did not see.
    """

    form: str
    constant: float
    exponent: float
    shift: float
    fitted: tuple[int, ...]
    tested: tuple[int, ...]
    error: float

    @property
    def formula(self) -> str:
        if self.form == GEOMETRIC:
            return f"{self.constant:.4g}*{np.exp(self.exponent):.4g}^N"
        base = f"(N + {self.shift:.3g})" if self.shift else "N"
        return f"{self.constant:.4g}*{base}^({self.exponent:.3f})"


def fit_rates(values: Mapping[int, float]) -> list[Rate]:
    """Each form, fitted on the smaller N and tested on the largest. It takes four values.

    The better of the two plain forms comes first. A rate speaks of large N, so these are fitted
    on the upper half of the smaller N.
    """
    usable = sorted((N, value) for N, value in values.items() if N > 0 and value > 0)
    if len(usable) < 4:
        return []
    horizons, logs = np.array([N for N, _ in usable]), np.log([value for _, value in usable])
    count = len(usable) - max(1, (len(usable) + 1) // 4)
    half = count // 2
    plain = [
        _fit(form, 0.0, horizons[half:], logs[half:], count - half) for form in (POWER, GEOMETRIC)
    ]
    shift = _best_shift(horizons[:count], logs[:count])
    return [*sorted(plain, key=lambda r: r.error), _fit(SHIFTED, shift, horizons, logs, count)]


def _best_shift(horizons: Array, logs: Array) -> float:
    """At small N a rate such as 1/(N + 2) looks slower than it is, unless the shift is fitted."""
    shifts = np.arange(501) / 100
    misfits = [np.polyfit(np.log(horizons + s), logs, 1, full=True)[1].sum() for s in shifts]
    return float(shifts[np.argmin(misfits)])


def _fit(form: str, shift: float, horizons: Array, logs: Array, count: int) -> Rate:
    from sklearn.linear_model import LinearRegression

    inputs = (horizons if form == GEOMETRIC else np.log(horizons + shift))[:, None]
    model = LinearRegression().fit(inputs[:count], logs[:count])
    error = float(abs(np.expm1(model.predict(inputs[count:]) - logs[count:])).max())
    fitted, tested = (tuple(map(int, part)) for part in np.split(horizons, [count]))
    constant, exponent = float(np.exp(model.intercept_)), float(model.coef_[0])
    return Rate(form, constant, exponent, shift, fitted, tested, error)
