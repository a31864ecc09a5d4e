"""The kernel accepts a true tree, and rejects each way of making it false."""

import copy
import json
import random
from fractions import Fraction
from itertools import product

import pytest
from flint import fmpq, fmpq_mpoly_ctx

import discovery
from symbolic.errors import InputError, Rejected
from symbolic.kernel.frame import Frame
from symbolic.kernel.leaf import check_leaf, least, nonnegative
from symbolic.kernel.polynomial_program import PolynomialProgram
from symbolic.kernel.tree import Tree, check_tree
from symbolic.model.setup import Setup


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("tree")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISCOVER_PDFLATEX", "")
        (run,) = discovery.optimize("no_momentum", 2, global_=True, jobs=1, out=out).runs
    with open(run.optimality_certificate) as file:
        return json.load(file)


@pytest.fixture
def tree(saved):
    return copy.deepcopy(saved)


def check(data):
    return check_tree(Tree.from_json(data))


def times(text, factor):
    return str(Fraction(text) * Fraction(factor))


def tightest(tree):
    return min(tree["leaves"], key=lambda leaf: Fraction(leaf["bound"]))


def test_the_saved_tree_is_accepted(tree):
    assert check(tree) == "global_certified"
    assert 0.06594598 * 0.999 <= Fraction(tree["bound"]) <= 0.06594598


def test_a_tree_that_claims_no_gap_is_only_certified(tree):
    assert check(tree | {"gap": None, "bound": "1/100"}) == "certified"


def test_a_removed_leaf_is_rejected(tree):
    del tree["leaves"][3]
    with pytest.raises(Rejected, match="do not cover"):
        check(tree)


def test_a_leaf_removed_with_its_place_among_the_cuts_is_rejected(tree):
    del tree["leaves"][-1], tree["cuts"][-1]
    with pytest.raises(Rejected, match="do not cover"):
        check(tree)


def test_a_shrunk_leaf_is_rejected(tree):
    tree["leaves"][0]["box"][0][1] = times(tree["leaves"][0]["box"][0][1], "9/10")
    with pytest.raises(Rejected, match="do not cover"):
        check(tree)


def test_a_leaf_inflated_to_the_whole_box_is_rejected(tree):
    leaf = tightest(tree) | {"box": list(tree["box"].values())}
    with pytest.raises(Rejected, match="instance of a leaf"):
        check(tree | {"cuts": [None], "leaves": [leaf]})


def test_a_leaf_cannot_rest_on_an_instance_for_a_smaller_box(tree):
    leaf = tightest(tree)
    whole = leaf | {"box": list(tree["box"].values()), "within": leaf["box"]}
    with pytest.raises(Rejected, match="beyond the box"):
        check(tree | {"cuts": [None], "leaves": [whole]})


def test_an_inflated_bound_of_a_leaf_is_rejected(tree):
    leaf = tightest(tree)
    leaf["bound"] = times(leaf["bound"], "1001/1000")
    with pytest.raises(Rejected, match="does not reach"):
        check(tree)


def test_an_inflated_instance_is_rejected(tree):
    leaf = tightest(tree)
    leaf["unit"] = times(leaf["unit"], "11/10")
    with pytest.raises(Rejected, match=r"satisfy given\(1\)"):
        check(tree)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"bound": "66/1000"}, "weaker bound"),
        ({"bound": "6/100"}, "claimed gap"),
        ({"gap": "1/1000000"}, "claimed gap"),
        ({"gap": "1", "bound": "0"}, "claimed gap"),
        ({"N": 3}, "different problems"),
        ({"reversed_links": ["given(1)"]}, "can be reversed"),
        ({"frames": []}, "does not have"),
        ({"box": {"h[0]": ["0", "6"]}}, "design variables"),
    ],
)
def test_false_claims_are_rejected(tree, change, reason):
    with pytest.raises(Rejected, match=reason):
        check(tree | change)


def test_a_false_certificate_of_the_best_design_is_rejected(tree):
    tree["certificate"]["bound"] = tree["bound"]
    with pytest.raises(Rejected, match="weaker bound"):
        check(tree)


def test_a_cut_outside_its_box_is_rejected(tree):
    tree["cuts"][0][1] = "-1"
    with pytest.raises(Rejected, match="outside its box"):
        check(tree)


def test_cuts_after_the_end_are_rejected(tree):
    tree["cuts"].append(None)
    with pytest.raises(Rejected, match="more cuts"):
        check(tree)


def with_range(tree, **limits):
    for holder in (tree, tree["certificate"]):
        holder["problem"]["design"]["h[k]"] |= limits
    return tree


def test_a_box_short_of_the_problems_range_must_say_so(tree):
    with pytest.raises(Rejected, match="does not reach the max"):
        check(with_range(tree, max="100"))
    assert check(tree | {"left_out": ["max h[0]", "max h[1]"]}) == "global_certified"


def test_a_best_design_outside_the_range_or_the_box_is_rejected(tree):
    with pytest.raises(Rejected, match="outside"):
        check(tree | {"box": {"h[0]": ["0", "1"], "h[1]": ["0", "6"]}})
    with pytest.raises(Rejected, match="outside"):
        check(with_range(tree, max="3/2"))


def test_numbers_must_be_exact(tree):
    with pytest.raises(InputError, match="not an integer or a fraction"):
        check(tree | {"bound": 0.05})


def one_step(step):
    """x[1] = x[0] - step * A(x[0]), with frames in which x[0] - x_star is the vector v."""
    problem = discovery.Problem(
        method=f"x[k+1] = x[k] - ({step}) * A(x[k])",
        given="norm2(x[0] - x_star) <= 1",
        measure="norm2(x[N] - x_star)",
        operators={"A": "lipschitz(L=1)"},
        design={"h": {"start": 1}},
    )
    return PolynomialProgram.of(Setup(problem, 1))


def bound_on(family, box, bound, *, gram=(1,), output=((1, []),), more=(), **frame):
    atoms = {"x[0] - x_star": {"v": [[1, []]]}, "A(x[0])": {"v": [list(term) for term in output]}}
    assert set(atoms) <= set(family.atoms[0])
    read = Frame.read(family, {"vectors": [["v"]], "atoms": atoms} | frame)
    leaf = {"bound": bound, "unit": 1, "grams": [[[list(gram)]]], "values": {}}
    return check_leaf(family, read, (tuple(map(fmpq, box)),), leaf | dict(more))


def test_a_leaf_written_by_hand():
    """With A(x) = x, the measure is (1 - h)^2. The estimate loses the square on [4, 6]."""
    assert bound_on(one_step("h"), (4, 6), 8) == 8
    with pytest.raises(Rejected, match="does not reach"):
        bound_on(one_step("h"), (4, 6), "81/10")


def test_a_sum_of_squares_keeps_the_square():
    """(4 + u)^2 - 9 = 4 (1 + u)^2 + 3 (1 - u^2), and 9 is the minimum."""
    assert bound_on(one_step("h"), (4, 6), 9, more={"multiples": {"measure()": [3]}}) == 9
    for multiples in ([], [0], [3], ["301/100"], [100]):
        with pytest.raises(Rejected, match="does not reach"):
            bound_on(one_step("h"), (4, 6), "901/100", more={"multiples": {"measure()": multiples}})


def test_a_negative_multiple_is_rejected():
    """(1 - h)^2 - 1 = -(1 - u^2) on [0, 2]."""
    with pytest.raises(Rejected, match="does not reach"):
        bound_on(one_step("h"), (0, 2), 1, more={"multiples": {"measure()": [-1]}})
    with pytest.raises(Rejected, match="too many"):
        bound_on(one_step("h"), (0, 2), 0, more={"multiples": {"measure()": [0, 0]}})


@pytest.mark.parametrize("slope", ["1/2", "-1/2"])
@pytest.mark.parametrize("swing", [[], ["1/3"], ["1/2"], [-1]])
def test_no_swing_hides_a_gram_matrix_that_fails_at_a_corner(slope, swing):
    more = {"swings": [[[swing]]]}
    with pytest.raises(Rejected, match="not semidefinite"):
        bound_on(one_step("h"), (4, 6), -100, gram=("1/3", slope), more=more)


def test_swings_must_be_as_many_as_the_variables_and_the_blocks():
    options = {"box": (4, 6), "bound": -100, "gram": ("1/2", "1/2")}
    assert bound_on(one_step("h"), **options, more={"swings": [[[["1/2"]]]]}) == -100
    for swings, reason in (([], "shape"), ([[[[1, -1]]]], "too many")):
        with pytest.raises(Rejected, match=reason):
            bound_on(one_step("h"), **options, more={"swings": swings})


def test_an_instance_outside_the_class_is_rejected():
    with pytest.raises(Rejected, match="Lipschitz"):
        bound_on(one_step("h"), (4, 6), 8, output=[("11/10", [])])


def test_a_gram_matrix_that_fails_at_one_corner_is_rejected():
    with pytest.raises(Rejected, match="not semidefinite"):
        bound_on(one_step("h"), (4, 6), -100, gram=("1/3", "1/2"))


def test_a_gram_matrix_that_is_not_affine_is_rejected():
    with pytest.raises(Rejected, match="too many coefficients"):
        bound_on(one_step("h"), (4, 6), 0, gram=(0, 0, 1))


def test_a_square_may_not_be_added():
    with pytest.raises(Rejected, match="nonnegative weight"):
        bound_on(one_step("h"), (4, 6), 100, squares={"measure()": [-100, {"v": [[1, []]]}]})


def test_vectors_of_a_frame_must_be_distinct_and_known():
    with pytest.raises(Rejected, match="one name"):
        bound_on(one_step("h"), (4, 6), 0, vectors=[["v", "v"]])
    with pytest.raises(Rejected, match="every unknown"):
        bound_on(one_step("h"), (4, 6), 0, vectors=[["w"]])


def test_a_denominator_must_keep_its_sign():
    family = one_step("1/h")
    assert bound_on(family, (-6, -5), 1) == 1
    with pytest.raises(Rejected, match="does not reach"):
        bound_on(family, (-6, -5), 2)
    with pytest.raises(Rejected, match="change its sign"):
        bound_on(family, (-1, 2), 0)


def test_an_irrational_coefficient_is_enclosed():
    """(1 - 3 sqrt(2))^2 = 10.51471862576..."""
    family = one_step("h * sqrt(2)")
    assert bound_on(family, (3, 3), "1051471862576/100000000000") > 10
    with pytest.raises(Rejected, match="does not reach"):
        bound_on(family, (3, 3), "1051471862577/100000000000")


@pytest.mark.parametrize("seed", range(20))
def test_least_is_a_lower_bound_on_the_cube(seed):
    generator, ring = random.Random(seed), fmpq_mpoly_ctx.get(("v", 4), "lex")
    degree = 1 if seed < 5 else 3
    terms = {
        (*(generator.randint(0, degree) for _ in range(3)), generator.randint(0, degree - 1)): c
        for c in generator.sample(range(-9, 10), 6)
    }
    polynomial = ring.from_dict(terms)
    grid = product([fmpq(i, 2) for i in range(-2, 3)], repeat=4)
    sampled = min(polynomial(*point) for point in grid)
    assert least(polynomial, 3) == sampled if degree == 1 else least(polynomial, 3) <= sampled


@pytest.mark.parametrize("seed", range(30))
def test_no_multiples_show_a_polynomial_with_a_negative_value_to_be_nonnegative(seed):
    """The last variable stands for an irrational constant, and has no multiple."""
    generator, ring = random.Random(seed), fmpq_mpoly_ctx.get(("v", 4), "lex")
    terms = {
        tuple(map(generator.choices(range(4), k=generator.randint(1, 4)).count, range(4))): c
        for c in generator.sample([-3, -2, -1, 1, 2, 3], 1 + seed % 3)
    }
    polynomial = ring.from_dict(terms)
    grid = product([fmpq(i, 2) for i in range(-2, 3)], repeat=4)
    lowest = min(polynomial(*point) for point in grid)
    choices = list(map(list, product([fmpq(0), fmpq(1, 2), fmpq(1), fmpq(3)], repeat=3)))
    assert not any(nonnegative(polynomial - lowest - fmpq(1, 100), m) for m in choices)
    assert nonnegative(polynomial + 100, [fmpq(9)] * 3)
