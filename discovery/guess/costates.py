"""A potential whose coefficients have too high a degree to be interpolated.

Its gradient along the worst case, the costate, is far simpler: it says how the last iterate
answers a small move of the current one. So only that is interpolated, with the coefficients of the
function values. The step's own equations then give the rest, in exact algebra. They cannot if a
rule ties the potential to the next one.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from discovery.guess.exact_series import Series
from discovery.guess.interpolated import Interpolation
from discovery.refit.horizon import Row, bilinear
from symbolic.algebra.field import Ratio
from symbolic.derive.draft import Draft
from symbolic.derive.evaluation import Evaluation
from symbolic.derive.frontier import carried_scalars
from symbolic.derive.linear_systems import eliminated
from symbolic.derive.polynomials import shortest, size
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof
from symbolic.derive.survey import shifted
from symbolic.derive.symbolic_chain import MEASURE, Coefficient, Part, Unknown
from symbolic.guess.units import per
from symbolic.language.formula import Call, Node, walk
from symbolic.language.index import HORIZON, K
from symbolic.model.chain import STEP
from symbolic.model.inequalities import Stage
from symbolic.model.trajectory import Trajectory
from symbolic.writing import ONE, ZERO, element, scaled_by, total


def through_costates(interpolation: Interpolation) -> Draft:
    chain, subject = interpolation.chain, interpolation.chain.subject
    context = subject.context(interpolation.sequences)
    scalars = [element(n, at) for n in carried_scalars(context.problem) for at in (K, HORIZON)]
    old, opaque = chain.step.scope, tuple(dict.fromkeys([*chain.step.opaque, *scalars]))
    scope = SampledScope(context, old.cone, opaque, old.points, subject.tools)

    def moved(row: Mapping) -> dict:
        return {name: scope.value(old.formula(value)) for name, value in row.items()}

    step = Part(STEP, scope, opaque, {u: moved(c) for u, c in chain.step.columns.items()})
    directions, units = interpolation.directions(step), [{a: scope.one} for a in step.atoms]
    now = [Coefficient(term) for term in chain.layout.terms]
    potential = replace(step, columns={u: step.columns[u] for u in now})
    forms = [*potential.cancelling, *(bilinear(potential, u, d) for d in directions for u in units)]
    rows = [*step.cancelling, *(bilinear(step, u, d) for d in directions for u in units)]
    rows += (moved(row) for r in interpolation.rules if r.part.stage == STEP for row in r.rows)
    rows += _with_values(interpolation, scope, list(filter(None, forms)))
    simple = _simple_coefficients(interpolation, scope, now)
    while (values := _solved(step, rows)) is None:
        if (row := next(simple, None)) is None:
            raise NoProof("the costates and the step's equations do not fix the potential")
        rows.append(row)
    terms = ((scope.formula(values[u]), u.term) for u in now if values[u] != 0)
    return Draft(
        total(c if term == ONE else scaled_by(c, term) for c, term in terms),
        subject.units.dimension(subject.problem.measure),
        interpolation.sequences,
        {key: scope.formula(values[key]) for key in step.keys if values[key] != 0},
        ZERO,
    )


def _with_values(interpolation: Interpolation, scope: SampledScope, forms: list[Row]) -> list[Row]:
    """Each linear form in the potential's coefficients, less its interpolated value."""
    subject = interpolation.chain.subject
    terms = dict.fromkeys(interpolation.chain.layout.terms, Stage())

    def series(run: Trajectory) -> Series:
        steps, known = interpolation.inner_values(run, terms)
        evaluate = Evaluation(scope, run, steps)
        values: dict[Hashable, list] = {
            f"costate {i}": list(
                np.sum([evaluate(c) * known[_term(u)] for u, c in form.items()], 0)
            )
            for i, form in enumerate(forms)
        }
        return Series(steps, values)

    found, dimension = interpolation.exact.formulas(series, K), subject.units.dimension
    rows: list[Row] = []
    for form, quotient in zip(forms, found.quotients.values(), strict=True):
        unknown, factor = next(iter(form.items()))
        own = per(dimension(_term(unknown)), dimension(scope.formula(factor)))
        value = found.written(quotient, per(dimension(subject.problem.measure), own))
        rows.append({**form, MEASURE: -scope.value(value)})
    return rows


def _simple_coefficients(
    interpolation: Interpolation, scope: SampledScope, unknowns: Sequence[Coefficient]
) -> Iterator[Row]:
    """Those that can be interpolated after all. The terms with most outputs come first."""

    def calls(unknown: Coefficient) -> int:
        return sum(isinstance(part, Call) for part in walk(unknown.term))

    for unknown in sorted(unknowns, key=calls, reverse=True):
        with suppress(NoProof):
            yield from _with_values(interpolation, scope, [{unknown: scope.one}])


def _term(unknown: Unknown) -> Node:
    assert isinstance(unknown, Coefficient)
    return unknown.term


def _solved(step: Part, rows: list[Row]) -> dict[Unknown, Ratio] | None:
    """Each coefficient that the equations fix gives one more, for the next step."""
    scope, later = step.scope, [u for u in step.columns if isinstance(u, Coefficient) and u.ahead]
    order = list(dict.fromkeys([*later, *step.keys, *step.columns, MEASURE]))
    values: dict[Unknown, Ratio] = {}
    while waiting := [u for u in step.columns if u not in values]:
        scope.tools.spend(sum(size(value) for row in rows for value in row.values()))
        known = [{u: -scope.one, MEASURE: value} for u, value in values.items()]
        solved = eliminated([*known, *sorted(rows, key=len)], order.index, shortest)
        fixed = [u for u in waiting if u in solved and set(solved[u]) <= {MEASURE}]
        if MEASURE in solved or not fixed:
            return None
        values |= {u: solved[u].get(MEASURE, scope.one * 0) for u in fixed}
        for next_ in later:
            if next_ not in values and (now := values.get(Coefficient(next_.term))):
                values[next_] = shortest(scope.value(shifted(scope.formula(now), 1)))
    return values
