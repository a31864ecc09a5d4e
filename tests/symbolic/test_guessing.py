"""Numbers and formulas from digits. Noise, and too few digits, must give nothing."""

import random
from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import arb, ctx

from symbolic.guess.formulas import guess_formula
from symbolic.guess.lattice import as_formula, as_rational, minimal_polynomial
from symbolic.guess.precise import guess_precise
from symbolic.language.formula import Name, text

N, U, Q = map(Name, "nuq")
n, u, q = sympy.symbols("n u q", positive=True)


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(480):
        yield


def known_to(value, digits):
    return arb(value) * (1 + arb(0, 10.0**-digits))


def as_sympy(node):
    return sympy.sympify(text(node, sympy=True), {"n": n, "u": u, "q": q})


def noise(generator, digits):
    return known_to(arb(generator.getrandbits(470)) / 2**468 + arb(1) / 8, digits)


def thetas(count):
    values = [known_to(1, 105)]
    while len(values) < count:
        values.append((1 + (1 + 4 * values[-1] ** 2).sqrt()) / 2)
    return values


@pytest.mark.parametrize(
    "number", ["3/2", "-1/802", "sqrt(2)", "1 + sqrt(2)", "(3 + sqrt(9 + 8*sqrt(2)))/4"]
)
def test_algebraic_numbers_are_recognised_from_fifty_digits(number):
    exact = sympy.sympify(number)
    found = as_formula(known_to(arb(str(exact.evalf(120))), 50))
    assert abs((as_sympy(found) - exact).evalf(100)) < 1e-90


def test_a_cubic_gets_its_polynomial_but_no_formula():
    root = known_to(arb(2).root(3), 50)
    assert minimal_polynomial(root).coeffs() == [-2, 0, 0, 1]
    assert as_formula(root) is None


def test_too_few_digits_give_nothing():
    assert minimal_polynomial(known_to(arb(2).sqrt(), 12)) is None
    assert as_rational(known_to(arb(3) / 2, 8)) is None
    assert as_rational(known_to(arb(355) / 113, 16)) is None
    assert as_rational(known_to(arb(355) / 113, 24)) == Fraction(355, 113)


def test_a_near_miss_is_not_recognised():
    assert as_formula(known_to(arb(2).sqrt() + arb(10) ** -40, 60)) is None
    assert minimal_polynomial(known_to(arb.pi(), 110)) is None


def test_the_false_positive_rate_on_numbers_is_zero():
    generator = random.Random(0)
    trials = [noise(generator, digits) for digits in (8, 16, 30, 50, 110) for _ in range(200)]
    assert sum(minimal_polynomial(value) is not None for value in trials) == 0


def test_the_false_positive_rate_on_precise_series_is_zero():
    generator, features = random.Random(1), {N: [arb(k) for k in range(7)], U: thetas(7)}
    found = [
        guess_precise([noise(generator, digits) for _ in range(7)], features, order=order)
        for digits in (16, 50, 105)
        for order in (1, 2)
        for _ in range(8)
    ]
    assert not any(found)


def test_the_false_positive_rate_on_float_series_is_zero():
    generator, steps = np.random.default_rng(2), np.arange(1.0, 13)
    rough = [generator.uniform(0.5, 2, 12) for _ in range(60)]
    smooth = [generator.uniform(1, 2) * steps ** generator.uniform(-1.9, -0.1) for _ in range(60)]
    assert not any(guess_formula(series, {N: steps}) for series in rough + smooth)


def test_random_rational_functions_are_recovered():
    generator, steps = random.Random(3), range(1, 10)
    for _ in range(20):
        a, b, c, d = (generator.randint(1, 6) for _ in range(4))
        exact = (a * n + b) / (n**2 + c * n + d)
        target = [known_to(arb(a * k + b) / (k * k + c * k + d), 105) for k in steps]
        precise = guess_precise(target, {N: list(map(arb, steps))})
        rough = guess_formula(list(map(float, target)), {N: list(steps)}, 1e-10)
        assert sympy.simplify(as_sympy(precise.formula) - exact) == 0
        assert sympy.simplify(as_sympy(rough) - exact) == 0


def test_a_formula_needs_more_samples_than_it_has_terms():
    def guess(steps):
        target = [known_to(arb(1) / (4 * k + 2), 105) for k in steps]
        return guess_precise(target, {N: list(map(arb, steps))})

    assert guess([1, 2, 3]) is None
    assert sympy.simplify(as_sympy(guess([1, 2, 3, 4]).formula) - 1 / (4 * n + 2)) == 0


def test_a_quadratic_recurrence_is_found():
    values = thetas(6)
    found = guess_precise(values[1:], {U: values[:-1]}, order=2)
    assert sympy.simplify(as_sympy(found.formula) - (1 + sympy.sqrt(1 + 4 * u**2)) / 2) == 0


def test_a_parameter_is_recovered_from_a_few_nearby_values():
    generator = random.Random(4)
    values = [arb(1) / 10 + noise(generator, 140) / 1000 for _ in range(4)]
    found = guess_precise([known_to(2 / (1 + x), 105) for x in values], {}, {Q: values})
    assert sympy.simplify(as_sympy(found.formula) - 2 / (1 + q)) == 0
