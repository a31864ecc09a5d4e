"""Evidence that a worst case is infinite: a ray of instances, for the kernel to check.

A ray is a rational point of a linear matrix inequality, whose exact algebra grows with the sixth
power of the atoms. So simple rays are sought first. Those whose oracles are affine between the
iterates have a few free vectors at any N, and those that start at zero have half the matrix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations_with_replacement, product
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from solve.certify.rational_face import RationalFace
from solve.certify.rational_point import rational_point
from solve.presolve.slopes import extreme_slopes, slack_by_slope
from symbolic.algebra.exact import Real
from symbolic.algebra.gram import Form, Vector, accumulate, added
from symbolic.derive.linear_systems import combined, eliminated
from symbolic.kernel.ray import Ray, check_ray
from symbolic.language.label import STAR
from symbolic.model.program import Constraint, Program

_MOST_FREE, _MOST_ATOMS = 14, 130
_Terms = dict[Hashable, fmpq]
_HALF = fmpq(1, 2)
# f(x) - f(y) = <g(x) + g(y), x - y> / 2, where the gradient is affine.
_TRAPEZOID = Form(
    ((_HALF, 0, 1), (_HALF, 0, 3), (-_HALF, 1, 2), (-_HALF, 2, 3)), ((fmpq(-1), 0), (fmpq(1), 1)), 0
)


class _Shape(NamedTuple):
    """The atoms are `basis` times free vectors, and the `equations` hold too."""

    basis: fmpq_mat
    equations: Sequence[Constraint] = ()
    has_start: bool = True


def has_ray(program: Program) -> bool:
    """Whether a ray was found, and has passed the kernel. The program's numbers are exact."""
    size = len(program.blocks[0].atoms)
    if len(program.blocks) > 1 or size > _MOST_ATOMS or not _is_rational(program):
        return False
    general = (_Shape(_null_space([], size), has_start=has_start) for has_start in (False, True))
    shapes = (
        s for s in chain(_affine_shapes(program), general) if 0 < s.basis.ncols() <= _MOST_FREE
    )
    rays = (_ray(program, shape) for shape in shapes)
    return any(ray is not None and check_ray(program, ray) for ray in rays)


def _is_rational(program: Program) -> bool:
    forms = {row.form for row in (*program.constraints, program.objective)}
    numbers = [c for vector in program.vectors for c in vector.values()]
    numbers += [c for form in forms for c, *_ in (*form.products, *form.values, [form.constant])]
    return not any(type(number) is Real for number in numbers)


def _table(program: Program) -> fmpq_mat:
    atoms = program.blocks[0].atoms
    return fmpq_mat([[row.get(atom, 0) for atom in atoms] for row in program.vectors])


def _null_space(rows: Sequence[Sequence[fmpq]], size: int) -> fmpq_mat:
    """A basis, as columns."""
    solved = eliminated((dict(enumerate(row)) for row in rows), lambda atom: -atom)
    free = [atom for atom in range(size) if atom not in solved]
    entries = [solved.get(atom, {atom: 1}).get(other, 0) for atom in range(size) for other in free]
    return fmpq_mat(size, len(free), entries)


def _affine_shapes(program: Program) -> Iterator[_Shape]:
    """Away from x_star, each oracle has the flattest slope of its class. Then the steepest."""
    forms: dict[Hashable, set[Form]] = defaultdict(set)
    links: dict[Hashable, dict[tuple[int, ...], Constraint]] = defaultdict(dict)
    owners = {rows: symbol for (symbol, _), rows in program.samples.items()}
    for row in program.constraints:
        if row.key.oracle and len(row.rows) == 4 and len(row.key.at) == 2 and not row.form.constant:
            forms[symbol := owners.get((row.rows[0], row.rows[1]))].add(row.form)
            if STAR not in row.key.at:  # one link from each point joins them all
                links[symbol].setdefault(row.rows[:2], row)
                links[symbol].setdefault(row.rows[2:], row)
    slopes = [extreme_slopes(map(slack_by_slope, forms[symbol])) for symbol in links]
    table = _table(program)
    vectors = table.tolist()
    for chosen in dict.fromkeys(tuple(t[end] if t else None for t in slopes) for end in (0, -1)):
        tied = [
            (slope, row)
            for slope, rows in zip(chosen, links.values(), strict=True)
            for row in (rows.values() if slope is not None else ())
        ]
        outputs = [
            [
                g - h - slope * (x - y)
                for x, g, y, h in zip(*(vectors[i] for i in row.rows), strict=True)
            ]
            for slope, row in tied
        ]
        values = [
            row._replace(form=_TRAPEZOID, is_equality=True)
            for _, row in tied
            if len(row.values) == 2
        ]
        if tied:
            yield _Shape(_null_space(outputs, table.ncols()), values)


def _ray(program: Program, shape: _Shape) -> Ray | None:
    basis, count = shape.basis, shape.basis.ncols()
    vectors = [
        Vector({i: c for i, c in enumerate(row) if c}) for row in (_table(program) * basis).tolist()
    ]
    moving = range(0 if shape.has_start else count, 2 * count)
    pairs = list(combinations_with_replacement(moving, 2))
    values = list(product(range(3), range(len(program.values)), ["value"]))
    unknowns = [*values, *pairs, ()]
    inequalities: list[_Terms] = []
    equations: list[_Terms] = []
    for row in (*program.constraints, *shape.equations):
        (equations if row.is_equality else inequalities).extend(_by_degree(row, vectors, count))
    _, linear, quadratic = _by_degree(program.objective, vectors, count)
    growth: _Terms = added(linear, quadratic)
    inequalities += [quadratic, growth | {(): fmpq(-1)}]
    gram: list[_Terms] = [{(min(i, j), max(i, j)): fmpq(1)} for i in moving for j in moving]
    numbers = _solution(unknowns, equations, inequalities, gram)
    if numbers is None:
        return None
    every, rows, zeros = range(2 * count), basis.tolist(), [fmpq(0)] * count
    small = fmpq_mat([[numbers.get((min(i, j), max(i, j)), 0) for j in every] for i in every])
    both = fmpq_mat([row + zeros for row in rows] + [zeros + row for row in rows])
    whole = (both * small * both.transpose()).tolist()
    entries = {(i, j): row[j] for i, row in enumerate(whole) for j in range(i, len(row))}
    return Ray(dict([*((u, numbers[u]) for u in values), *entries.items()]))


def _by_degree(row: Constraint, vectors: Sequence[Vector], count: int) -> list[_Terms]:
    """The coefficients of 1, t and t^2, each in the numbers of a ray and in () for 1."""
    table: list[_Terms] = [{}, {}, {}]
    filled = row.form.filled([vectors[i] for i in row.rows], row.values)
    for at, coefficient in filled.coefficients().items():
        for a, b in product((0, 1), repeat=2) if len(at) == 2 else ():
            pair = sorted((at[0] + a * count, at[1] + b * count))
            accumulate(table[a + b], tuple(pair), coefficient)
        for degree in range(3) if len(at) == 1 else ():
            table[degree][degree, at[0], "value"] = coefficient
    accumulate(table[0], (), row.form.constant)
    return table


def _solution(
    unknowns: Sequence[Hashable],
    equations: list[_Terms],
    inequalities: list[_Terms],
    gram: list[_Terms],
) -> _Terms | None:
    """Inequalities that have an opposite are solved as equations first. Then most of the others are
    multiples of a few.
    """
    wanted = set(unknowns)
    equations, inequalities = (
        [{u: c for u, c in terms.items() if u in wanted} for terms in rows]
        for rows in (equations, inequalities)
    )
    known = {frozenset(terms.items()) for terms in inequalities}
    slack: list[_Terms] = []
    for terms in inequalities:
        is_tight = frozenset((u, -c) for u, c in terms.items()) in known
        (equations if is_tight else slack).append(terms)
    if (face := RationalFace.of(unknowns, [gram], equations)) is None:
        return None
    distinct = dict.fromkeys(_normalised(combined(terms, face.original)) for terms in slack)
    blocks = [[dict(sorted(terms, key=str))] for terms in distinct if terms]
    return rational_point(replace(face, blocks=[*blocks, *face.blocks]))


def _normalised(terms: _Terms) -> frozenset[tuple[Hashable, fmpq]]:
    unit = max(map(abs, terms.values()), default=1)
    return frozenset((unknown, c / unit) for unknown, c in terms.items())
