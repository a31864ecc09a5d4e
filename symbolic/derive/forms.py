"""A short formula for a quantity: squares completed, and terms with a common factor gathered.

The quadratic part need not be semidefinite. One row of its matrix is cleared at a time, by a
square or by one inner product, whichever leaves less to write. That is tried with the positions
measured from each point in turn.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Quadratic, accumulate
from symbolic.derive.elimination import Matrix, gram_matrix, rows_of, schur_complement, without_row
from symbolic.derive.polynomials import size, symbols_of
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.squares import vector_formula, whole_multiple
from symbolic.language.formula import Call, Node, Product, Sum, difference
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, Atom, Label, Role
from symbolic.writing import ONE, product, scaled_by, total

# The formulas that the search chose have a meaning, so only one this much shorter replaces them.
CLEAR_GAIN = 0.85
Combination = Mapping[Label, Ratio]


class _Term(NamedTuple):
    """A weight times the inner product of two combinations, or the squared norm of one."""

    weight: Ratio
    vectors: tuple[Combination, ...]

    @property
    def length(self) -> int:
        return 4 + size(self.weight) + sum(size(c) for v in self.vectors for c in v.values())


def short_formula(bench: SampledScope, quantity: Quadratic) -> Node:
    """The scope must keep every element opaque, so that the formula names the same ones."""
    matrices = _in_each_frame(gram_matrix(bench, quantity))
    products = min((_terms(bench, m) for m in matrices), key=lambda ts: sum(t.length for t in ts))
    terms = [*_values(bench, quantity)]
    for weight, vectors in products:
        name = "dot" if vectors[1:] else "norm2"
        terms.append((weight, Call(name, tuple(_upright(bench, v, name) for v in vectors))))
    return total([*_gathered(bench, terms), bench.formula(quantity.constant)])


def gathered_formula(bench: SampledScope, node: Node) -> Node:
    """The same terms, with those that have a common factor in one bracket."""
    weights: dict[Node, Ratio] = {}
    for weight, leaf in weighted_terms(bench, node):
        accumulate(weights, leaf, bench.value(weight))
    return total(_gathered(bench, [(w, leaf) for leaf, w in weights.items() if w != 0]))


def weighted_terms(bench: SampledScope, node: Node) -> list[tuple[Node, Node]]:
    """Each term of a sum, as a coefficient times a quantity or times 1."""
    found = []
    for sign, term in node.terms if isinstance(node, Sum) else (("+", node),):
        factors = term.factors if isinstance(term, Product) else (("*", term),)
        kinds = [bench.vocabulary.kind(factor, ("k", "N")) for _, factor in factors]
        carried = factors[kinds.index(Kind.QUANTITY)][1] if Kind.QUANTITY in kinds else None
        above, below = (
            [f for own, f in factors if own == side and f is not carried] for side in "*/"
        )
        found.append((product(above, below, int(f"{sign}1")), carried or ONE))
    return found


def short_square(bench: SampledScope, weight: Node, vector: Node) -> tuple[Node, Node]:
    """With the factor that is shortest inside the norm. Every element must be opaque."""
    terms, size_ = bench.value(vector).terms, bench.value(weight)
    options = []
    for scale in _scales(bench, terms) if terms else ():
        scaled = {atom: entry * scale for atom, entry in terms.items()}
        options.append((bench.formula(size_ / scale**2), _upright(bench, scaled, "norm2")))
    best = min(options, key=_square_length, default=(weight, vector))
    return (
        best
        if _square_length(best) < CLEAR_GAIN * _square_length((weight, vector))
        else (weight, vector)
    )


def _square_length(square: tuple[Node, Node]) -> int:
    return sum(len(str(node)) for node in square)


def _upright(bench: SampledScope, vector: Combination, name: str) -> Node:
    """Under a norm the sign is free, and x - x_star reads better than x_star - x."""
    options = [vector, *[{atom: -c for atom, c in vector.items()}] * (name == "norm2")]
    written = (vector_formula(bench, option) for option in options)
    return min(written, key=lambda node: (str(node).startswith(("-", "x_star")), len(str(node))))


def _values(bench: SampledScope, quantity: Quadratic) -> Iterator[tuple[Ratio, Node]]:
    """The values of one function as gaps, above its value at x_star or else at the last point."""
    owners: dict[str | Label, dict[Atom, Ratio]] = {}
    for atom, weight in quantity.values.items():
        is_value = atom.role in (Role.VALUE, Role.VALUE_AT_SOLUTION)
        owners.setdefault(atom.owner if is_value else atom, {})[atom] = bench.one * weight
    for weights in owners.values():
        if sum(weights.values()) != 0:
            yield from ((weight, atom.formula) for atom, weight in weights.items())
            continue
        base = max(weights, key=lambda a: (a.role == Role.VALUE_AT_SOLUTION, "N" in str(a)))
        gaps = ((w, difference(a.formula, base.formula)) for a, w in weights.items() if a != base)
        yield from gaps


def _in_each_frame(matrix: Matrix) -> Iterator[Matrix]:
    """The same form, with each position measured from x_star, and then from each other point."""
    yield matrix
    offsets: dict[Label, Node] = {
        row: row.formula.terms[0][1]
        for row in rows_of(matrix)
        if isinstance(row, Atom) and row.role == Role.POSITION and isinstance(row.formula, Sum)
    }
    for root in offsets if len(offsets) > 1 and STAR not in rows_of(matrix) else ():
        # p - x_star = (p - root) + (root - x_star)
        named = {p: Label(difference(offsets[p], offsets[root])) for p in offsets if p != root}
        parts = {row: (named[row], root) if row in named else (row,) for row in rows_of(matrix)}
        moved: Matrix = {}
        for (a, b), entry in matrix.items():
            for pair in ((c, d) for c in parts[a] for d in parts[b]):
                moved[pair] = moved[pair] + entry if pair in moved else entry
        yield moved


def _terms(bench: SampledScope, matrix: Matrix) -> list[_Term]:
    def left_to_write(option: tuple[_Term, Matrix]) -> int:
        rest = (entry for (a, b), entry in option[1].items() if not b < a and entry != 0)
        return option[0].length + sum(4 + size(entry) for entry in rest)

    terms = []
    while options := list(_clearings(bench, matrix)):
        bench.tools.spend(sum(map(size, matrix.values())) * len(options) / 20)
        term, matrix = min(options, key=left_to_write)
        terms.append(term)
    return terms


def _clearings(bench: SampledScope, matrix: Matrix) -> Iterator[tuple[_Term, Matrix]]:
    for pivot in rows_of(matrix):
        row = {b: matrix[pivot, b] for b in rows_of(matrix) if matrix[pivot, b] != 0}
        if pivot in row:
            weight = row[pivot]
            vector = {atom: entry / weight for atom, entry in row.items()}
            rest = schur_complement(matrix, pivot)
            for scale in _scales(bench, vector):
                scaled = {atom: entry * scale for atom, entry in vector.items()}
                yield _Term(weight / scale**2, (scaled,)), rest
        if row.keys() - {pivot}:
            vector = {atom: entry * (1 if atom == pivot else 2) for atom, entry in row.items()}
            first = next(iter(vector.values()))
            vector = {atom: entry / first for atom, entry in vector.items()}
            for scale in _scales(bench, vector):
                scaled = {atom: entry * scale for atom, entry in vector.items()}
                yield _Term(first / scale, ({pivot: bench.one}, scaled)), without_row(matrix, pivot)


def _scales(bench: SampledScope, vector: Combination) -> list[Ratio]:
    """Multiples that clear the denominators of the positions, or all of them."""
    positions = {
        a: c for a, c in vector.items() if getattr(a, "role", Role.POSITION) == Role.POSITION
    }
    return [whole_multiple(bench, positions or vector), whole_multiple(bench, vector)]


def _gathered(bench: SampledScope, terms: list[tuple[Ratio, Node]]) -> Iterator[Node]:
    """Terms whose weights differ by a factor in the parameters share a bracket, if shorter so."""
    groups: list[list[tuple[Ratio, Node]]] = []
    for weight, node in terms:
        for group in groups:
            if all(name in bench.context.symbolic for name in symbols_of(weight / group[0][0])):
                group.append((weight, node))
                break
        else:
            groups.append([(weight, node)])
    for group in groups:
        apart = total(_times(bench.formula(weight), node) for weight, node in group)
        common = group[0][0]
        inside = total(_times(bench.formula(weight / common), node) for weight, node in group)
        joined = scaled_by(bench.formula(common), inside)
        yield (
            joined
            if group[1:] and len(str(joined)) <= len(str(apart)) + 6 * (len(group) - 1)
            else apart
        )


def _times(coefficient: Node, node: Node) -> Node:
    return coefficient if node == ONE else scaled_by(coefficient, node)
