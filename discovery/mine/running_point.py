"""A further point for the potential, where a certificate is dense but has product form.

Weights u[i] v[j] on the inequalities from every earlier point x[i] to x[j] act as one inequality
from the mean of those points with weights u. That mean is a sequence, which the proof can carry.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from discovery.proving.candidates import Laboratory
from solve.sdp.data import Sdp
from solve.sdp.guidance import on_support, precisely, work_of
from symbolic.derive.draft import Subject
from symbolic.derive.fitting import Fitter, Sampled
from symbolic.derive.samples import NoProof, Point, Values
from symbolic.derive.survey import shifted
from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Product,
    Relation,
    difference,
    free_names,
    walk,
)
from symbolic.language.index import HORIZON, Index, K
from symbolic.language.label import STAR
from symbolic.language.problem import Problem
from symbolic.language.steps import step_of
from symbolic.model.inequalities import Key
from symbolic.model.trajectory import Place
from symbolic.writing import ONE, element, fresh_name, product, scaled_by, total

_READ_AT = (7, 10, 8, 11, 9)
_LOSS, _RANK_ONE = 1e-5, 1e-4
_STAR = -1  # the index of x_star
Source = tuple[str, str]  # an oracle, and the sequence at whose points it is called


class RunningPoint(NamedTuple):
    oracle: str
    point: Node
    rules: tuple[Relation, ...]


class _Masses(NamedTuple):
    """The factors u of the points, by their index, and that of x_star if it has one too."""

    points: Mapping[int, float]
    star: float | None


Read = Sequence[tuple[Values, int, _Masses]]


def running_point(laboratory: Laboratory, subject: Subject) -> RunningPoint | None:
    samples = laboratory.sampling.values[: None if laboratory.sampling.varied else len(_READ_AT)]
    for reach in (0, 1):
        for source in _product_forms(laboratory, samples[0], _READ_AT[0], reach):
            read = []
            for values, N in zip(samples, cycle(_READ_AT), strict=False):
                if not (masses := _product_forms(laboratory, values, N, reach).get(source)):
                    raise NoProof(f"the dense weights lose their product form at N = {N}")
                read.append((values, N, masses))
            (oracle, sequence), name = source, fresh_name(subject.problem, "zwvp")
            is_landed = _lands(subject.problem, source) and all(m.star for *_, m in read)
            rules = _from_solution if is_landed else _from_first
            try:
                return RunningPoint(oracle, element(name, K), rules(subject, read, name, sequence))
            except NoProof:
                if reach or not all(masses.star for *_, masses in read):
                    raise
            return RunningPoint(
                oracle, element(name, K), _by_recurrence(subject, read, name, sequence)
            )
    return None


def _lands(problem: Problem, source: Source) -> bool:
    """Whether the step to each point is one on this oracle, which is then called there already."""
    oracle, sequence = source
    rule = problem.sequences[sequence].general
    call = rule.value if rule and step_of(rule.value) else None
    return isinstance(call, Call) and Name(oracle) in walk(call.arguments[0])


def _fitted(
    subject: Subject,
    samples: Sequence[tuple[Point, float]],
    extra: Mapping[Node, Sampled] | None = None,
) -> Node:
    points, numbers = zip(*samples, strict=True)
    found = Fitter(subject.units, points, subject.tools).formula(
        Sampled(np.array(numbers), {}), extra
    )
    if found is None:
        raise NoProof("no formula was found for the factors of the dense weights")
    return found


def _from_first(subject: Subject, read: Read, name: str, sequence: str) -> tuple[Relation, ...]:
    """The mean of the points before step k, by the share that each new one takes."""
    samples = []
    for values, N, (masses, _) in read:
        shares = np.array([*masses.values()]) / np.cumsum([*masses.values()])
        samples += [(Point(values, N, k), s) for k, s in zip(masses, shares, strict=True)][1:]
    first, now, new = Index(samples[0][0].k - 1), element(name, K), element(sequence, K)
    moved = total([now, scaled_by(_fitted(subject, samples), difference(new, now))])
    starts = range(first.constant + 1 + bool(first.constant))
    rules = (Relation(element(name, Index(i)), "=", element(sequence, first)) for i in starts)
    return (*rules, Relation(element(name, K + 1), "=", moved))


def _from_solution(subject: Subject, read: Read, name: str, sequence: str) -> tuple[Relation, ...]:
    """The mean of x_star and the points up to step k, by the share that x_star keeps."""
    samples, before = [], min(read[0][2].points) - 1
    for values, N, (masses, star) in read:
        totals = np.cumsum([star, *masses.values()])
        samples += [(Point(values, N, k), star / t) for k, t in enumerate(totals, before)]
    share = _fitted(subject, samples)
    parts = share.factors if isinstance(share, Product) else (("*", share),)
    share = Product((("*", ONE), *(part for part in parts if "k" in free_names(part[1]))))
    kept, new = product([shifted(share, 1)], [share]), element(sequence, K + 1)
    moved = total([new, scaled_by(kept, difference(element(name, K), new))])
    rules = (Relation(element(name, Index(i)), "=", STAR.formula) for i in range(before + 1))
    return (*rules, Relation(element(name, K + 1), "=", moved))


def _by_recurrence(subject: Subject, read: Read, name: str, sequence: str) -> tuple[Relation, ...]:
    """The mean of x_star and the points before step k. Each new one takes a share 1/p[k], which
    follows from the next.
    """
    own, lasts, samples, later = fresh_name(subject.problem, "pqs", [name]), [], [], []
    for values, N, (masses, star) in read:
        sizes = np.array([*masses.values()])
        parts = (np.cumsum(sizes) + star) / sizes
        lasts.append((Point(values, N, 0), parts[-1]))
        samples += [(Point(values, N, k), p) for k, p in zip(masses, parts[:-1], strict=False)]
        later += list(parts[1:])
    (_, N, (masses, _)), now = read[0], element(name, K)
    rule = _fitted(subject, samples, {element(own, K + 1): Sampled(np.array(later), {})})
    step = scaled_by(product([], [element(own, K)]), difference(element(sequence, K), now))
    return (
        Relation(element(own, HORIZON + max(masses) - N), "=", _fitted(subject, lasts)),
        Relation(element(own, K), "=", rule),
        Relation(element(name, Index()), "=", STAR.formula),
        Relation(element(name, K + 1), "=", total([now, step])),
    )


def _product_forms(
    laboratory: Laboratory, values: Values, N: int, reach: int
) -> dict[Source, _Masses]:
    """The factors u, if inequalities that look back at most `reach` steps lose nothing."""
    sdp = Sdp.of(laboratory.program(values, N))
    laboratory.spend(work_of(sdp) / 4)
    pairs = {key: pair for key in sdp.keys if (pair := _pair(key))}
    kept = [key not in pairs or pairs[key][1] <= pairs[key][2] + reach for key in sdp.keys]
    solved = on_support(sdp, kept, precisely)
    is_compared = _READ_AT[0] == N
    if is_compared and not solved.solution.value < laboratory.value(values, N) * (1 + _LOSS):
        return {}
    tables: dict[Source, dict[tuple[int, int], float]] = {}
    for key, (source, i, j) in pairs.items():
        if j > i + reach:
            tables.setdefault(source, {})[i, j] = solved.weights.get(key, 0.0)
    found = {}
    for source, table in tables.items():
        if masses := _factors({at: w for at, w in table.items() if at[0] != _STAR}):
            columns = {j for i, j in table if i == min(masses)}
            whole = _factors({at: w for at, w in table.items() if at[1] in columns})
            found[source] = _Masses(masses, whole.get(_STAR))
    return found


def _pair(key: Key) -> tuple[Source, int, int] | None:
    places = [Place.of(p.formula) for p in key.at if isinstance(p.formula, Element)]
    if key.oracle and len(places) == 1 and key.at[0] == STAR and len(key.at) == 2:
        places.insert(0, Place(places[0].name, Index(_STAR)))
    if len(places) != 2 or not key.oracle or places[0].name != places[1].name:
        return None
    return (key.oracle, places[0].name), places[0].at.constant, places[1].at.constant


def _factors(table: Mapping[tuple[int, int], float]) -> dict[int, float]:
    last = max((j for _, j in table), default=0)
    masses = {i: weight for (i, j), weight in sorted(table.items()) if j == last}
    if len(masses) < 3 or min(table.values()) < 1e-5 * max(0.1, *table.values()):
        return {}
    first = min(masses)
    errors = (w * masses[first] / (masses[i] * table[first, j]) - 1 for (i, j), w in table.items())
    return masses if max(map(abs, errors)) < _RANK_ONE else {}
