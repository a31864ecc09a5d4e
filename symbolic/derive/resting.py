"""Where a method rests: at the solution, and at the point that an inexact step would choose.

An inexact step may choose x[k+1] freely, but its error bound holds a square such as
|x[k+1] - y[k] + ...|^2. A classical proof leaves squares in x[k+1] - y[k], and none in any other
position. With that difference as an atom, this is again a matter of rows that vanish.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import accumulate
from symbolic.derive.linear_systems import combined, eliminated
from symbolic.derive.squares import vector_formula
from symbolic.derive.survey import leads
from symbolic.derive.symbolic_chain import Expansion, Part
from symbolic.language.label import STAR, Atom, Label, Role


def from_rest(part: Part) -> Part:
    positions = [atom for atom in part.atoms if atom.role == Role.POSITION]
    for chosen in (atom for atom in positions if max(leads(atom.formula), default=0) > 0):
        columns = (part.columns[key] for key in part.keys if STAR not in key.at)
        if column := next((c for c in columns if (chosen, chosen) in c), None):
            rest = {
                other: -value / (2 * column[chosen, chosen])
                for other in positions
                if other != chosen and (value := column.get(tuple(sorted((chosen, other)))))
            }
            moved: dict[Label, Ratio] = {chosen: part.scope.one, **{a: -c for a, c in rest.items()}}
            image = {Atom(vector_formula(part.scope, moved)): part.scope.one, **rest}
            new = {u: _substituted(c, chosen, image) for u, c in part.columns.items()}
            part = replace(part, columns=new)
    return part


def _substituted(column: Expansion, atom: Atom, image: dict[Atom, Ratio]) -> Expansion:
    found: dict[tuple[Atom, ...], Ratio] = {}
    for at, value in column.items():
        for terms in product(*(image.items() if a == atom else [(a, 1)] for a in at)):
            factor = value
            for _, c in terms:
                factor = factor * c
            accumulate(found, tuple(sorted(a for a, _ in terms)), factor)
    return found


def _is_at_solution(atom: Atom) -> bool:
    return atom.role == Role.OUTPUT_AT_SOLUTION


def at_rest(part: Part) -> list[dict[Atom, Ratio]]:
    """The values of the atoms at which every call is one at x_star, as a basis.

    Where two oracles balance each other there, their outputs at x_star are still free.
    """
    scope, rows = part.scope, []
    for samples in scope.samples.values():
        if STAR in samples:
            rows += [sample.point - scope.star for sample in samples.values()]
            rows += [sample.output - samples[STAR].output for sample in samples.values()]
    solved = eliminated(
        (row.terms for row in (scope.star, *rows)), lambda a: (_is_at_solution(a), str(a))
    )
    atoms = {atom: combined(scope.value(atom.formula).terms, solved) for atom in part.atoms}
    free = dict.fromkeys(other for terms in atoms.values() for other in terms)
    if not all(map(_is_at_solution, free)):  # too few calls to tell that the state rests
        return []
    return [{atom: terms[f] for atom, terms in atoms.items() if f in terms} for f in free]
