"""Removes the freedom of an optimal proof, by rules that are linear and the same at every k.

The worst case is annihilated by every optimal certificate, which leaves an affine space of them.
A solver returns an arbitrary point of it, which has no formula. So weights, terms, rows and
entries of the step's matrix are set to zero in turn, as long as a certificate remains.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from discovery.refit.horizon import Direction, Horizon, Row, Rule, bilinear
from discovery.refit.instance import AffineRuns
from discovery.refit.optima import Narrowing, Optima
from discovery.refit.ties import tie
from solve.sdp.data import Array
from solve.sparsify import needed
from symbolic.algebra.field import Ratio
from symbolic.derive.linear_systems import eliminated
from symbolic.derive.polynomials import cleared, shortest
from symbolic.derive.samples import NoProof
from symbolic.derive.survey import Survey, shifted
from symbolic.derive.symbolic_chain import MEASURE, Coefficient, Part, SymbolicChain
from symbolic.language.formula import Call, Element, Node, walk
from symbolic.language.label import STAR, Label, Role
from symbolic.model.chain import STEP
from symbolic.model.inequalities import Key
from symbolic.model.trajectory import Place, Trajectory

_IDLE, _AT_ENDS = 1e-4, 3


def _by_dispensability(
    chain: SymbolicChain, sizes: Mapping[Key, float]
) -> list[Sequence[Key | Node]]:
    """Inequalities that a numerical proof leaves out go first, and then far pairs, so that the
    support is local. Then the function values of the potential, and all the terms of each vector.
    """

    def distance(key: Key) -> tuple[int, bool, float]:
        indices = [
            Place.of(n).at for p in key.at for n in walk(p.formula) if isinstance(n, Element)
        ]
        steps = [index.constant for index in indices if index.k]
        apart = max(steps, default=0) - min(steps, default=0) + 2 * (0 < len(steps) < len(indices))
        return -apart, key.at[:1] == (STAR,), sizes[key]

    idle = sorted((key for key in sizes if sizes[key] < _IDLE), key=sizes.__getitem__)
    used = sorted((key for key in sizes if key.block == STEP and key not in idle), key=distance)
    terms = chain.layout.terms
    values = [term for term in terms if not _factors(term)]
    shared = [[t for t in terms if vector in _factors(t)] for vector in reversed(vectors_in(terms))]
    unqueried = [
        [key for key in used if key.oracle == name and not points.isdisjoint(key.at)]
        for name, points in _only_measured(chain).items()
    ]
    alone: list[Sequence[Key | Node]] = [*([key] for key in used), *([v] for v in values[::-1])]
    return [*([key] for key in idle), *filter(None, unqueried), *alone, *shared]


def _only_measured(chain: SymbolicChain) -> dict[str, set[Label]]:
    """For each oracle, the points of the step at which the method does not call it."""
    scope = chain.step.scope
    survey = Survey(scope.problem, scope.tools.floats, scope.points[0].values.design)
    steps = range(-chain.layout.memory - 1, 2)
    queried = {(name, Label(shifted(p, j))) for name, p in survey.queried_points() for j in steps}
    return {
        name: {point for point in samples if point != STAR and (name, point) not in queried}
        for name, samples in scope.samples.items()
    }


def _factors(term: Node) -> Sequence[Node]:
    return term.arguments if isinstance(term, Call) and term.name in ("norm2", "dot") else ()


def vectors_in(terms: Sequence[Node]) -> list[Node]:
    return list(dict.fromkeys(vector for term in terms for vector in _factors(term)))


def _vanishing(unknown: Key | Node, part: Part) -> Rule:
    own = (
        [unknown.generic] if isinstance(unknown, Key) else [Coefficient(unknown, a) for a in (0, 1)]
    )
    return Rule(f"{part.stage}: {unknown}", part, [{each: part.scope.one} for each in own])


def _zero_entries(part: Part, terms: Sequence[Node]) -> Iterator[Rule]:
    """Whole rows, and then single entries, in each natural basis."""
    bases = list(_dual_bases(part, vectors_in(terms)))
    for basis in bases:
        for name, u in basis.items():
            rows = [bilinear(part, u, {atom: part.scope.one}) for atom in part.atoms]
            yield Rule(f"{part.stage}: row {name}", part, rows)
    for basis in bases:
        for (a, u), (b, v) in combinations(reversed(basis.items()), 2):
            yield Rule(f"{part.stage}: entry {a}, {b}", part, [bilinear(part, u, v)])


def _dual_bases(part: Part, own: Sequence[Node]) -> Iterator[dict[Label, Direction]]:
    """The vectors of the potential after the step, or before it, completed with atoms.

    A direction of the dual basis moves one of these vectors and keeps the others.
    """
    scope, atoms = part.scope, sorted(part.atoms, key=lambda atom: atom.role == Role.POSITION)
    order: dict[Hashable, int] = {atom: i for i, atom in enumerate(atoms)}
    for vectors in [[shifted(v, 1) for v in own]] * (part.stage == STEP) + [own] * bool(own) + [[]]:
        rows: dict[Label, dict[Hashable, Ratio]] = {}
        for node in (*vectors, *(atom.formula for atom in atoms)):
            terms: dict[Hashable, Ratio] = {
                atom: c for atom, c in scope.value(node).terms.items() if atom in order
            }
            if len(eliminated([*rows.values(), terms], order.__getitem__, shortest)) > len(rows):
                rows[Label(node)] = terms
        named = ({**terms, i: -scope.one} for i, terms in enumerate(rows.values()))
        solved = eliminated(named, lambda unknown: order.get(unknown, len(order)), shortest)
        yield {
            name: cleared({a: solved[a][i] for a in atoms if i in solved[a]})
            for i, name in enumerate(rows)
        }


def _pin(spaces: Sequence[Optima], parts: Sequence[Part], terms: Sequence[Node]) -> list[Rule]:
    """Zeros give the shortest proof. If they leave freedom, ties begin again with all the room.

    The first of the parts is the one to pin. The others may hold a few of its freedoms.
    """
    own, *ends = parts
    forms: dict[str, Row] = {str(key): {key: own.scope.one} for key in own.keys}
    shapes = [*forms] if terms else [*forms, MEASURE]
    forms |= {str(term): {Coefficient(term): own.scope.one} for term in terms}
    if not terms:
        forms[MEASURE] = {MEASURE: own.scope.one}
    for basis in _dual_bases(own, vectors_in(terms)):
        for (a, u), (b, v) in combinations_with_replacement(basis.items(), 2):
            forms.setdefault(f"entry {a}, {b}", bilinear(own, u, v))

    def impose(narrowing: Narrowing, rules: Iterator[Rule], keep_interior: bool = False) -> None:
        while narrowing.freedom and (rule := next(rules, None)):
            if narrowing.frees_less(rule):
                narrowing.impose([rule], keep_interior)

    def at_ends() -> Iterator[Rule]:
        for part in ends:
            yield from (_vanishing(key, part) for key in part.keys)
            yield from _zero_entries(part, ())

    narrowing = Narrowing(spaces)
    impose(narrowing, _zero_entries(own, terms))
    if narrowing.freedom <= _AT_ENDS:
        impose(narrowing, at_ends())
    if narrowing.freedom:
        narrowing = Narrowing(spaces)
        while narrowing.freedom and tie(narrowing, own, forms, shapes):
            pass
        impose(narrowing, at_ends())
    if narrowing.freedom:
        raise NoProof(f"no rule removed the last freedom of the {own.stage or 'first horizons'}")
    return narrowing.rules


def pinned(
    chain: SymbolicChain,
    solved: tuple[Horizon, Array],
    runs: Sequence[Trajectory],
    guessed: Sequence[AffineRuns],
) -> tuple[SymbolicChain, list[AffineRuns], list[Rule]]:
    """A leaner chain, the guessed runs that are worst cases indeed, and rules that leave a
    certificate on each of the `runs`, and no freedom at the middle step of the last.
    """
    horizons, worst = [Horizon(chain.parts, run) for run in runs], list[AffineRuns]()
    dimension = math.inf
    for each in guessed:
        space = Optima.of(horizons[0], [*worst, each])
        if space.basis.shape[1] < dimension and space.has_certificate:
            worst, dimension = [*worst, each], space.basis.shape[1]
    if not worst:
        raise NoProof("no worst case was found on which the oracles are affine")
    sizes, whole = _sizes(*solved), chain
    for count in range(1, len(runs) + 1):  # the longer runs are slow, and seldom object
        chain = _leanest(whole, sizes, [Optima.of(h, worst) for h in horizons[:count]])
        narrowing = Narrowing([Optima.of(Horizon(chain.parts, run), worst) for run in runs])
        if all(space.has_certificate for space in narrowing.spaces):
            break
    else:
        raise NoProof("the worst case that was guessed fails at a larger N")

    return (
        chain,
        worst,
        _pin(narrowing.spaces, (chain.step, chain.end, chain.start), chain.layout.terms),
    )


def _leanest(
    chain: SymbolicChain, sizes: Mapping[Key, float], spaces: Sequence[Optima]
) -> SymbolicChain:
    narrowing, parts = Narrowing(spaces), {part.stage: part for part in chain.parts}

    def drop(groups: Sequence[Sequence[Key | Node]]) -> bool:
        unknowns = (u for group in groups for u in group)
        return narrowing.impose([_vanishing(u, parts[getattr(u, "block", STEP)]) for u in unknowns])

    groups = _by_dispensability(chain, sizes)
    kept = needed(groups, drop)
    return chain.without([u for group in groups if group not in kept for u in group])


def _sizes(horizon: Horizon, unknowns: Array) -> dict[Key, float]:
    """The largest weight of each inequality, against the largest in its block."""
    weights = [
        np.array([unknowns[horizon.places(part, key)] for key in part.keys])
        for part in horizon.parts
    ]
    largest = [np.abs(own).max(axis=0, initial=0) for own in weights]
    # Where the optimal face has no end, a solver leaves some unknowns huge.
    floor, sizes = 1e-4 * np.median(np.hstack(largest)) + 1e-300, dict[Key, float]()
    for part, own, most in zip(horizon.parts, weights, largest, strict=True):
        shares = own / np.maximum(most, floor)
        sizes |= {
            k._replace(block=part.stage): s.max() for k, s in zip(part.keys, shares, strict=True)
        }
    return sizes


def pinned_block(horizons: Sequence[Horizon], given: Sequence[Rule]) -> list[Rule]:
    """Further rules that leave one solution of a single block, at each of these N."""
    (part,) = horizons[0].parts
    narrowing = Narrowing([Optima.of(horizon, ()).under(given) for horizon in reversed(horizons)])
    if not all(space.has_certificate for space in narrowing.spaces):
        raise NoProof(f"the potential does not reach the bound at the {part.stage or 'first N'}")
    needed([_vanishing(key, part) for key in part.keys], narrowing.impose)
    return narrowing.rules + _pin(narrowing.spaces, [part], ())
