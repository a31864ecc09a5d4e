"""False proofs with a running sum of points, a lemma on two indices, a power or an invariant."""

import json

import pytest
from helpers import DATA

from symbolic.errors import InputError, Rejected
from symbolic.kernel.signs import NONNEGATIVE, POSITIVE, Signs
from symbolic.kernel.theorem import check_saved

MEAN = "z[k+1] = z[k] + (N + 1)/((k + 1)*(N - k + 1))*(x[k] - z[k])"


def saved(name):
    return json.loads((DATA / "theorems" / f"{name}.json").read_text())


def refuse(data, reason):
    with pytest.raises((Rejected, InputError), match=reason):
        check_saved(data)


@pytest.mark.parametrize(
    "name",
    [
        "subgradient_last_iterate",
        "growing_steps",
        "halpern_contraction",
        "mirrored_descent",
        "optista",
    ],
)
def test_the_true_proof_passes_and_a_stronger_bound_does_not(name):
    data = saved(name)
    assert check_saved(data)[1] == "proved"
    refuse(data | {"bound": f"0.99999*({data['bound']})"}, "the identity is false")


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        (["z[0] = x[0]", "z[k+1] = z[k] + (x[k] - z[k])/(k + 1)"], "the identity is false"),
        (["z[0] = x[0]", f"{MEAN} + 0*grad(f, z[k])"], "nor a running sum"),
        (["z[0] = prox(f, 1, x[0])", MEAN], "nor a running sum|does not say"),
        ([MEAN], "nor a running sum|change what the problem says"),
        (["z[0] = x[0]", f"{MEAN} + 0/(k - 3)*x[k]"], "divisor"),
        (["z[0] = x[0]", "z[k] = z[k+1] + x[k]"], "cyclic|never reach|rule"),
    ],
)
def test_a_running_sum_only_abbreviates_points(rules, reason):
    refuse(saved("subgradient_last_iterate") | {"sequences": rules}, reason)


@pytest.mark.parametrize(
    ("name", "true", "false"),
    [
        ("growing_steps", "T[k] <= T[N]", "T[k] >= T[N]"),
        ("growing_steps", "T[k] <= T[N]", "T[k] < T[N]"),
        ("halpern_contraction", "gamma^k >= 1", "gamma^k > 1"),
        ("halpern_contraction", "gamma^k >= 1", "gamma^k <= 1"),
    ],
)
def test_a_false_lemma_is_rejected(name, true, false):
    data = saved(name)
    (lemma,) = (lemma for lemma in data["lemmas"] if lemma["claims"] == [true])
    lemma["claims"] = [false]
    refuse(data, "in lemma")


def test_a_comparison_with_the_last_element_ends_there():
    data = saved("growing_steps")
    data["lemmas"][-1]["last"] = 1
    refuse(data, "in lemma")


@pytest.mark.parametrize(
    ("claim", "reason"),
    [
        ("x[k] = z[k]", "does not follow"),  # it holds at k = 0 only
        ("x[k] = (z[k] + x[0])/2 + (x[0] - x_star)/3^k", "in lemma 1"),
        ("x[k] = (z[k] + x[0])/2 + 3^k*(x[0] - x_star)", "in lemma 1"),  # all but k = 0 follows
        ("x[k] = (z[k] + x[0])/2 + 0/(k - 3)*z[k]", "divisor"),
        ("x[k] >= (z[k] + x[0])/2", "in lemma 1"),
        ("x[k] = 1", "in lemma 1"),
        ("f(x[k]) = f(x[k])", "in lemma 1"),
        ("x[k] = x[k]", "the identity is false"),
    ],
)
def test_a_false_invariant_is_rejected(claim, reason):
    data = saved("mirrored_descent")
    data["lemmas"][0]["claims"] = [claim]
    refuse(data, reason)


def test_an_invariant_may_not_assume_itself_or_reach_further():
    data = saved("mirrored_descent")
    data["lemmas"][0]["middle"]["reasons"].append({"lemma": 1, "k": "k"})
    refuse(data, "does not cover")
    data = saved("mirrored_descent")
    data["lemmas"][0]["last"] = -1
    refuse(data, "does not cover")


def test_a_multiple_is_seen_where_long_numbers_cancel_against_a_root():
    signs = Signs()
    root = signs.sqrt(signs.rational(2))
    tiny, a = (root - 1) ** 180, signs.field.symbol("a")
    signs.learn(tiny * a + tiny, POSITIVE)
    reduced = signs.field.reduced((tiny * (a + 1) * 3).numerator)
    assert signs.sign(signs.field.ratio(reduced, reduced**0)) == POSITIVE
    assert not signs.sign(-tiny * (a + 1))


def test_a_divisor_with_a_root_needs_a_strict_sign():
    signs = Signs()
    root, a = signs.sqrt(signs.rational(2)), signs.field.symbol("a")
    signs.learn(root * a, NONNEGATIVE)
    for zero in (root * root - 2, root * root * root * a, root - a):
        with pytest.raises(InputError, match="not zero"):
            signs.divide(root, zero)
    signs.learn(1 / (root + 1), POSITIVE)
    assert signs.divide(root - 1, root - 1) == 1
