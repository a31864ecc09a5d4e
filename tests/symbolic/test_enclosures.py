"""Signs within narrow bands, and the bands of a recurrence."""

import math
import random

import numpy as np
import pytest
from flint import fmpq

from symbolic.algebra.field import Field
from symbolic.derive.enclosure import enclosure
from symbolic.derive.envelopes import envelope
from symbolic.derive.positivity import Fact
from symbolic.language.parser import parse


def total(groups, one):
    def group_value(shares, is_complement, terms):
        share = math.prod((band.above.polynomial / band.width for band in shares), start=one)
        inner = sum(c * math.prod((f.polynomial for f in facts), start=one) for c, facts in terms)
        return (one - share if is_complement else share) * inner

    return sum(group_value(*group) for group in groups)


@pytest.mark.parametrize("seed", range(20))
def test_an_enclosure_is_an_identity_and_a_false_sign_has_none(seed):
    field, chance = Field(4), random.Random(seed)
    t, c = (field.symbol(name).numerator for name in "tc")
    facts = [Fact(p, False) for p in (t - 1, c - t**2, t**2 + fmpq(1, 8) - c)]
    target = sum(chance.randint(-1, 3) * t**i * c**j for i in range(3) for j in range(3))
    lowest = min(target(0, 0, x * x + u, x) for x in (1, 2, 9) for u in (fmpq(0), fmpq(1, 8)))
    assert enclosure(field, target - lowest - 1, False, facts, lambda name: 0) is None
    groups = enclosure(field, target + 9 * t**6, False, facts, lambda name: 0)
    assert all(c > 0 for group in groups for c, _ in group.terms)
    assert total(groups, t**0) == target + 9 * t**6


def test_an_envelope_has_the_asymptote_and_none_holds_a_logarithm():
    t = np.arange(1.0, 400)
    claims = envelope(parse("c"), parse("t"), t**2 / 2 - t / 3 - 1 / (2 * t), t)
    assert list(map(str, claims)) == ["c >= t^2/2 - t/3 - 1/2", "c <= t^2/2 - t/3 + 1/9"]
    assert not list(envelope(parse("c"), parse("t"), t**2 + t * np.log(t), t))
