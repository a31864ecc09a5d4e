"""The one way in to guessing a formula from samples. Their type says how it is searched for.

Floats go to least squares in `relations`, and need more samples than the formula has terms. Balls
go to lattice reduction in `precise`, where the digits make up for the samples.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from flint import arb

from symbolic.guess.precise import guess_precise
from symbolic.guess.relations import guess_rough
from symbolic.language.formula import Node


def guess_formula(
    target: Any,
    features: Mapping[Node, Any],
    tolerance: float = 1e-6,
    most_features: int = 3,
    *,
    groups: Sequence[Collection[Node]] | None = None,
    parameters: Mapping[Node, Any] | None = None,
    order: int = 1,
) -> Node | None:
    """The simplest rational function of the features that gives the target on every sample.

    For a recurrence, pass a neighbouring term as a feature. Earlier features are preferred.
    `tolerance` is the relative error of floats, which balls carry themselves. The keywords are for
    balls only: a formula uses the features of one of the `groups`, any of the `parameters`, and
    with `order` 2 it may be the root of a quadratic.

    >>> from symbolic.language.formula import Name
    >>> print(guess_formula([1 / (4 * N + 2) for N in range(1, 9)], {Name("N"): range(1, 9)}))
    1/(2*(2*N + 1))
    """
    if any(isinstance(value, arb) for value in target):
        guess = guess_precise(target, features, parameters, order, groups, most_features)
        return guess.formula if guess else None
    assert order == 1 and not (parameters or groups)
    return guess_rough(target, features, tolerance, most_features)
