"""One case of a proof as steps for the checker of `algebra.v`, and the signs that they establish.

Nothing here judges. Where no reason for a sign is found, a false one is written for Coq to reject.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from symbolic.algebra.field import Field, Ratio, rational_root
from symbolic.kernel.signs import NONNEGATIVE, POSITIVE, UNKNOWN

RELATIONS = {"<=": "LE", "<": "LT", ">=": "GE", ">": "GT", "=": "EQ"}
ZERO, NOTHING = "(Num 0)", "(Lit 0)"


class Term(NamedTuple):
    """A formula of the checker. A coefficient also has its value."""

    text: str
    value: Ratio | None = None

    @property
    def exact(self) -> Ratio:
        assert self.value is not None, f"{self.text} is not a coefficient"
        return self.value


@dataclass(frozen=True)
class Evidence:
    """Why a value has a sign. The steps that the `witness` needs are written when it is called."""

    value: Ratio
    sign: int
    witness: Callable[[], str]


def holds(operator: str, left: str, right: str, witness: str = NOTHING) -> str:
    return f"Holds {RELATIONS[operator]} ({left}) ({right}) {witness}"


def whole(number: int) -> str:
    return f"Num ({number})" if number < 0 else f"Num {number}"


def joined(constructor: str, witnesses: Sequence[str]) -> str:
    """A balanced tree, which is shallow enough for Coq's parser however long the sum."""
    if len(witnesses) < 2:
        return witnesses[0] if witnesses else NOTHING
    half = len(witnesses) // 2
    left, right = (joined(constructor, own) for own in (witnesses[:half], witnesses[half:]))
    return f"({constructor} {left} {right})"


class Transcript:
    """`numbers` and `vectors` list, in Coq's own syntax, what the steps refer to by position.
    `duties` holds the tactic that justifies each step which the checker takes on trust.
    """

    def __init__(self) -> None:
        self.field = Field()
        self.numbers: list[str] = []
        self.vectors: list[str] = []
        self.steps: list[str] = []
        self.duties: list[str] = []
        self._variables: list[int] = []
        self._known: dict[Hashable, Evidence] = {}
        self._positive: list[Evidence] = []
        self._divisors: dict[str, Evidence] = {}
        self._nonzero: set[str] = set()
        self._spellings: dict[str, str] = {}
        self._roots: list[tuple[Term, Term]] = []

    # Steps

    def number(self, text: str) -> int:
        self.numbers.append(text)
        return len(self.numbers)

    def vector(self, text: str) -> int:
        self.vectors.append(text)
        return len(self.vectors)

    def use(self, lesson: str, tactic: str, premises: Iterable[str] = ()) -> None:
        self.steps.append(f"Use ({''.join(f'{p} :: ' for p in premises)}nil) ({lesson})")
        self.duties.append(tactic)

    def variable(self, text: str) -> Term:
        self._variables.append(self.number(text))
        return Term(f"Real {len(self.numbers)}", self.field.symbol(len(self.numbers)))

    def defined(self, text: str, term: Term, tactic: str, premises: Iterable[str] = ()) -> Term:
        """A new name for a number, which Coq knows as `text`."""
        position = self.number(text)
        self.use(f"Define {position} ({term.text})", tactic, premises)
        return Term(f"{'Quantity' if term.value is None else 'Real'} {position}", term.value)

    def located(self, text: str, vector: str, tactic: str, premises: Iterable[str] = ()) -> str:
        position = self.vector(text)
        self.use(f"Locate {position} ({vector})", tactic, premises)
        return f"Vector {position}"

    def fact(
        self, operator: str, left: str, right: str, tactic: str, premises: Iterable[str] = ()
    ) -> str:
        label = len(self.steps) + 1
        self.use(f"Know {label} {RELATIONS[operator]} ({left}) ({right})", tactic, premises)
        return f"(Fact {label})"

    # Spelling values out

    def constant(self, value: fmpq) -> Term:
        text = whole(int(value.p)) + f" / Num {value.q}" * (value.q != 1)
        return Term(text, self.field.number(value))

    def _polynomial(self, polynomial: fmpq_mpoly, for_coq: bool) -> str:
        terms = []
        for exponents, coefficient in polynomial.terms():
            factors = [f"({coefficient})" if for_coq else whole(int(coefficient))]
            for position, exponent in zip(self._variables, reversed(exponents), strict=False):
                name = f"({self.numbers[position - 1]})" if for_coq else f"Real {position}"
                factors += [name + f" ^ {exponent}" * (exponent > 1)] * (exponent > 0)
            terms.append(" * ".join(factors[len(factors) > 1 and coefficient == 1 :]))
        return " + ".join(terms)

    def _factored(self, polynomial: fmpq_mpoly, for_coq: bool = False) -> tuple[fmpq, list[str]]:
        content, factors = polynomial.factor()
        return content, [
            f"({self._polynomial(f, for_coq)})" + f" ^ {n}" * (n > 1) for f, n in factors
        ]

    def spelled(self, value: Ratio) -> str:
        """As a product of irreducible factors, which the checker can cancel and divide by."""
        if value.numerator.is_zero():
            return ZERO
        if repr(value) not in self._spellings:
            self.make_divisor(value.denominator)
            (top, above), (bottom, below) = map(
                self._factored, (value.numerator, value.denominator)
            )
            lead = [self.constant(top / bottom).text] * (top != bottom or not above)
            self._spellings[repr(value)] = " / ".join([" * ".join([*lead, *above]), *below])
        return self._spellings[repr(value)]

    def tidied(self, term: Term) -> Term:
        if term.value is None:
            return term
        return Term(f"Hint ({term.text}) ({self.spelled(term.value)})", term.value)

    def make_divisor(self, polynomial: fmpq_mpoly) -> bool:
        """Lets the checker divide by each factor that divides a positive value."""
        is_nonzero = not polynomial.is_zero()
        for factor, _ in polynomial.factor()[1]:
            if str(factor) not in self._nonzero:
                source = next(
                    (e for e in self._positive if (e.value.numerator % factor).is_zero()), None
                )
                source = source or self._signed(factor)
                is_nonzero &= source is not None
                if source:
                    source.witness()
                    self._nonzero.add(str(factor))
        return is_nonzero

    def _signed(self, factor: fmpq_mpoly) -> Evidence | None:
        """A root's relation may hide that a positive value is this factor."""
        one = self.field.ring.constant(1)
        found = (self.evidence(self.field.ratio(factor * sign, one)) for sign in (1, -1))
        return next((self.recorded(e) for e in found if e.sign == POSITIVE), None)

    def divisor(self, term: Term) -> str:
        if term.exact.numerator.is_constant() and term.exact.denominator.is_constant():
            return term.text
        self.make_divisor(term.exact.numerator)
        return self.tidied(term).text

    # Signs

    def _key(self, value: Ratio) -> Hashable:
        scale = abs(value.numerator.leading_coefficient())
        return str(value.numerator / scale), str(value.denominator)

    def recorded(self, evidence: Evidence) -> Evidence:
        """The same, as a step of its own, in which the value is spelled in its factors."""

        @cache
        def witness() -> str:
            why, value = evidence.witness(), self.spelled(evidence.value)
            label, relation = len(self.steps) + 1, "LT" if evidence.sign == POSITIVE else "LE"
            self.steps.append(f"Derive {label} {relation} {ZERO} ({value}) {why}")
            return f"(Fact {label})"

        return Evidence(evidence.value, evidence.sign, witness)

    def learn(self, evidence: Evidence) -> Evidence:
        """The best that is known of its value from now on."""
        known = self.evidence(evidence.value)
        if evidence.sign <= known.sign or evidence.value.constant is not None:
            return known
        known = self._known[self._key(evidence.value)] = self.recorded(evidence)
        self._positive += [known] * (known.sign == POSITIVE)
        return evidence

    def evidence(self, value: Ratio) -> Evidence:
        """For a number, or a positive multiple of a known value."""
        if (constant := value.constant) is not None:
            sign = (constant >= 0) + (constant > 0)
            return Evidence(value, sign, lambda: _literal(constant) if sign else NOTHING)
        best = self._known.get(self._key(value))
        if self.field.relations and not (best and best.sign == POSITIVE):
            others = (e for e in self._known.values() if (value.multiple_of(e.value) or 0) > 0)
            best = max(others, key=lambda other: other.sign, default=None)
        if best is None:
            return Evidence(value, UNKNOWN, lambda: NOTHING)
        known, ratio = best, value.multiple_of(best.value) or fmpq(1)
        if ratio == 1:
            return Evidence(value, known.sign, known.witness)
        return Evidence(value, known.sign, lambda: f"(Times {_literal(ratio)} {known.witness()})")

    def total(self, terms: Sequence[Evidence]) -> Evidence:
        signs, value = (
            [term.sign for term in terms],
            reduce(Ratio.__add__, (t.value for t in terms)),
        )
        return Evidence(
            value, max(signs) * all(signs), lambda: joined("Plus", [t.witness() for t in terms])
        )

    def product(self, factors: Sequence[Evidence]) -> Evidence:
        value, sign = (
            reduce(Ratio.__mul__, (f.value for f in factors)),
            min(f.sign for f in factors),
        )
        return Evidence(value, sign, lambda: joined("Times", [f.witness() for f in factors]))

    def power(self, base: Evidence, count: int) -> Evidence:
        if count % 2 == 0 and not base.sign:
            return self.square(base.value ** (count // 2))
        if count >= 0:
            raised = Evidence(
                base.value**count, base.sign, lambda: f"(Raised {base.witness()} {count})"
            )
            return base if count == 1 else raised
        if base.sign != POSITIVE:
            return self.product([self.power(base, -count), self.square(base.value**count)])
        # Only a value that is spelled in its factors can be divided by.
        below = base if base.value.constant is not None else self._divisor_evidence(base)
        return self.power(
            Evidence(1 / base.value, POSITIVE, lambda: f"(Over (Lit 1) {below.witness()})"), -count
        )

    def _divisor_evidence(self, base: Evidence) -> Evidence:
        return self._divisors.setdefault(repr(base.value), self.recorded(base))

    def square(self, value: Ratio) -> Evidence:
        sign = POSITIVE if self.make_divisor(value.numerator) else NONNEGATIVE
        return Evidence(value * value, sign, lambda: f"(Square ({self.spelled(value)}))")

    def shown(self, operator: str, left: Term, right: Term) -> str:
        """The claim that one coefficient is at least, or at most, another."""
        slack = right.exact - left.exact if operator[0] == "<" else left.exact - right.exact
        witness = NOTHING if operator == "=" else self.evidence(slack).witness()
        return holds(operator, left.text, right.text, witness)

    def nonnegative(self, term: Term, strict: bool = False) -> str:
        return self.shown("<" if strict else "<=", self.constant(fmpq(0)), term)

    def not_zero(self, term: Term) -> str:
        return holds("<", ZERO, f"({term.text}) * ({term.text})", self.square(term.exact).witness())

    # Roots

    def root(self, text: str, radicand: Term) -> Term:
        """`text` is the root as Coq knows it."""
        root, sign = self._root(text, radicand), self.evidence(radicand.exact).sign
        is_strict = sign == POSITIVE

        def witness() -> str:
            if is_strict:
                premise = [self.nonnegative(radicand, True)]
                return self.fact("<", ZERO, root.text, "apply sqrt_lt_R0", premise)
            return self.fact("<=", ZERO, root.text, "apply sqrt_pos")

        self.learn(Evidence(root.exact, sign, witness))
        return root

    def _root(self, text: str, radicand: Term) -> Term:
        value = radicand.exact
        for known, root in self._roots:
            if (ratio := value.multiple_of(known.exact)) and (factor := rational_root(ratio)):
                c = self.constant(factor)
                multiple = holds("=", radicand.text, f"({c.text}) * ({c.text}) * ({known.text})")
                term = Term(f"({c.text}) * {root.text}", root.exact * factor)
                premises = [self.nonnegative(c), multiple]
                return self.defined(text, term, "apply Tools.root_multiple", premises)
        if value.constant is not None and (factor := rational_root(value.constant)) is not None:
            c = self.constant(factor)
            premises = [self.nonnegative(c), holds("=", radicand.text, f"({c.text}) * ({c.text})")]
            return self.defined(text, c, "apply Tools.root_exact", premises)
        self._roots.append((radicand, root := self._new_root(text, radicand)))
        return root

    def _new_root(self, text: str, radicand: Term) -> Term:
        """The variable is the root times a polynomial, so that its square is a polynomial too."""
        value = radicand.exact
        top, bottom = (side.factor()[0] for side in (value.numerator, value.denominator))
        count = int((top / bottom).q)
        below = value.denominator * (count / bottom)
        divisor = Term(
            " * ".join([whole(count), *self._factored(below)[1]]),
            self.field.ratio(below, self.field.ring.constant(1)),
        )
        variable = self.variable(
            " * ".join([text, f"({count}", *self._factored(below, True)[1]]) + ")"
        )
        square, position = value.numerator * below * (count / bottom), len(self.numbers)
        self.field.relate(variable.exact.numerator, square)
        polynomial = self._polynomial(square, False)
        equal = holds("=", f"({radicand.text}) * ({divisor.text}) * ({divisor.text})", polynomial)
        premises = [self.nonnegative(radicand), equal]
        self.use(f"Root {position} ({polynomial})", "apply Tools.root_square", premises)
        quotient = Term(f"{variable.text} / ({divisor.text})", variable.exact / divisor.exact)
        return self.defined(text, quotient, "apply Tools.root_quotient", [self.not_zero(divisor)])


def _literal(value: fmpq) -> str:
    return f"(Lit {value.p})" if value.q == 1 else f"(Over (Lit {value.p}) (Lit {value.q}))"
