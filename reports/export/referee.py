"""A standalone SymPy script that re-checks a proof's identities and signs without this package."""

from __future__ import annotations

import keyword
import re
from fractions import Fraction
from importlib import resources

from reports.printers.python import PythonPrinter
from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Vector
from symbolic.kernel.proof import Argument, Identity, Sign, Theorem
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import during_induction, lemma_cases, parts
from symbolic.language.classes import BLOCK
from symbolic.language.formula import (
    Call,
    Element,
    Node,
    Number,
    Product,
    Relation,
    Sum,
    bound_variable,
    children,
    free_names,
    walk,
)
from symbolic.language.index import GENERIC, Index, index_of
from symbolic.language.label import STAR, Label, resolved
from symbolic.language.linear import called_symbol, listed_terms
from symbolic.language.oracles import Oracle
from symbolic.language.steps import step_of
from symbolic.language.steps.stationary import StationaryStep
from symbolic.model.inequalities import statement
from symbolic.model.trajectory import Place
from symbolic.results.proof_reader import (
    Reader,
    contexts,
    generators,
    read_part,
    sides,
    slack_formula,
)
from symbolic.writing import ZERO, scaled_by, write_quotient

_TAKEN = """Case Value Rational Symbol running sqrt norm2 dot require assume has_sign equal witness
done print sys Counter Fraction cached_property isqrt prod Any QQ Poly ring annotations UNKNOWN
NONNEGATIVE POSITIVE int max min all any sum abs len list dict bool range reversed frozenset
isinstance SystemExit"""
_CLOSING = """
print("The identities and signs hold. The top of this file says what was left unchecked.")
"""


def referee_script(theorem: Theorem) -> str:
    known, cases = contexts(theorem), []
    for number, lemma in enumerate(theorem.lemmas, 1):
        for cone, argument in lemma_cases(lemma, theorem.chain_N):
            span = f"k = {cone.low}" + f"..{cone.high}" * (cone.low != cone.high)
            reader = Reader(during_induction(known[number - 1], lemma), cone, argument)
            for claim in lemma.claims:
                reader.conclude(claim)
            cases.append(case := _Case(f"claim {number}, {span}", reader, argument))
            for claim in lemma.claims:
                case.conclude(claim)
    ceiling = scaled_by(theorem.scale, theorem.bound)
    for part, cone, identity in parts(theorem):
        reader = read_part(theorem, part, cone, identity)
        cases.append(case := _Case(f"the {part}", reader, identity.argument))
        if part == "start":
            case.write("has_sign", "'the scale'", theorem.scale, "POSITIVE")
        left = sides(theorem, part, ceiling, lambda k: resolved(theorem.potential, {"k": k}))
        case.identity(left, identity)
    rules = resources.files(__package__).joinpath("referee_rules.py").read_text("utf-8")
    return rules + "".join(case.text() for case in cases) + _CLOSING


def _sign(claim: Relation) -> str:
    return "POSITIVE" if claim.strict else "NONNEGATIVE"


def _spanning(cone: Cone) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The corners (k, N) of a cone, and the directions in which it goes on."""
    ends = (cone.low, cone.high)
    N = (
        max(cone.smallest, (cone.low - cone.high).constant)
        if cone.low != cone.high
        else cone.smallest
    )
    corners = {(end.constant + end.N * N, N): None for end in ends}
    return [*corners], [*{(end.N, 1): None for end in ends if not cone.only}]


def _exact(node: Node) -> Node:
    is_plain = all(isinstance(part, Number | Sum | Product) for part in walk(node))
    return Call("Rational", (node,)) if is_plain else node


class _Case(PythonPrinter):
    """Writes formulas as Python. Each name is defined on a line of its own before it is used."""

    def __init__(self, title: str, reader: Reader, argument: Argument) -> None:
        """The reader has been through the case, and knows which rules it takes."""
        context, cone = reader.context, reader.cone
        self.title, self.reader, self.problem, self.cone = title, reader, reader.problem, cone
        self.lines: list[str] = []
        self.names: dict[str, str] = {}
        self.sums: dict[tuple[str, ...], tuple[Index, str]] = {}
        for assumption in context.assumptions:
            self.write("assume", assumption.slack, _sign(assumption))
        for reason in argument.reasons:
            if isinstance(reason, Sign):
                self.write("witness", reason.claim.slack, _sign(reason.claim), reason.witness)
                continue
            at = {"k": index_of(reason.k, cone.bound)}
            for claim in context.lemmas[reason.lemma].claims:
                if claim.operator != "=":
                    self.write("assume", resolved(claim.slack, at), _sign(claim))
                    source = f"claim {reason.lemma}" if reason.lemma else "the assumption"
                    self.lines[-1] += f"  # {source} at k = {at['k']}"

    def text(self) -> str:
        written = "".join(line + "\n" for line in self.lines)
        size = written.count("Symbol(") + len(self.reader.field.symbols) + 2
        corners, rays = _spanning(self.cone)
        return f"\n\nCase({self.title!r}, {size}, {corners}, {rays})\n{written}done()\n"

    def formula(self, node: Node, *enclosed: type) -> str:
        return self.code(resolved(node, self.cone.bound), *enclosed)

    def write(self, function: str, *arguments: Node | str) -> None:
        texts = [part if isinstance(part, str) else self.formula(part) for part in arguments]
        self.lines.append(f"{function}({', '.join(texts)})")

    def conclude(self, claim: Relation) -> None:
        if claim.operator == "=":
            self.write("equal", "'the claim'", claim.left, claim.right)
        else:
            self.write("has_sign", "'the claim'", claim.slack, _sign(claim))

    def identity(self, difference: Node, identity: Identity) -> None:
        left, terms = self.formula(difference), []
        for key, weight in identity.weights.items():
            relation = statement(self.problem, key)
            slack, size = self.formula(slack_formula(relation)), self.formula(weight)
            size = f"({size})" if relation.operator == "=" else f"has_sign('a weight', {size})"
            terms.append(f"{size} * ({slack})  # {' '.join(str(key).split())}")
        for weight, vector in identity.squares:
            square = self.formula(Call("norm2", (vector,)))
            terms.append(f"has_sign('a weight', {self.formula(weight)}) * {square}")
        terms.append(f"has_sign('the remainder', {self.formula(identity.remainder)})")
        right = "\n    + ".join(terms)
        self.lines.append(f"equal(\n    'the identity',\n    {left},\n    {right},\n)")

    def _define(self, written: str, code: str | None = None) -> str:
        """A Python name for a formula: a new symbol, unless `code` gives its value."""
        if written not in self.names:
            name = re.sub(r"\W+", "_", written.replace("+", "_plus_").replace("-", "_minus_"))
            name = re.sub(r"^(?=\d)", "the_", name.strip("_"))[:60] or "unnamed"
            while name in (*self.names.values(), *_TAKEN.split()) or keyword.iskeyword(name):
                name += "_"
            self.names[written] = name
            self.lines.append(f"{name} = {code or f'Symbol({name!r})'}")
        return self.names[written]

    def _named(self, written: str, value: Node | None) -> str:
        if value is None or written in self.names:
            return self._define(written)
        return self._define(
            written, self.code(_exact(resolved(value, {"N": self.reader.cone.bound["N"]})))
        )

    def code(self, node: Node, *enclosed: type) -> str:
        """Python would divide whole numbers in floating point."""
        if isinstance(node, Product) and any(sign == "/" for sign, _ in node.factors):
            return super().code(
                Product((("*", _exact(node.factors[0][1])), *node.factors[1:])), *enclosed
            )
        return super().code(node, *enclosed)

    def number(self, value: Fraction) -> str:
        return str(value) if value.denominator == 1 else f"Rational('{value}')"

    def symbol(self, name: str) -> str:
        defined = {**self.problem.parameters, **self.problem.definitions}
        return self._named(
            name, None if name in self.reader.context.symbolic else defined.get(name)
        )

    def element(self, node: Element) -> str:
        value = self.reader.expansions.get(Place.of(node))
        if (
            isinstance(value, Call)
            and (step := step_of(value))
            and Label(node) in self.reader.choices
        ):
            value = self._explicit(step.equation(self.problem.oracles, value, node), node)
        return self._named(str(node), value)

    def power(self, base: Node, exponent: Node) -> str:
        if not free_names(exponent):
            return super().power(_exact(base), exponent)
        if not free_names(exponent) <= set(GENERIC):
            return super().power(_exact(base), exponent)
        constant, steps = self.cone.coordinates(index_of(exponent, GENERIC))
        moves = [(axis, step) for axis, step in zip(self.cone.axes, steps, strict=True) if step]
        powers = [f"running({self.code(base)}, '{axis}')**({step})" for axis, step in moves]
        return f"({' * '.join([*powers, self.power(base, Index(constant).formula)])})"

    def call(self, node: Call) -> str:
        if node.name in ("norm2", "dot", "sqrt", "Rational"):
            return f"{node.name}({', '.join(map(self.code, node.arguments))})"
        if node.name in ("sum", "mean"):
            return self._sum(node)
        if bound_variable(node):
            return self._define(str(node))
        if node.name not in self.problem.oracles:
            if node.name == "E":
                return f"({self.code(node.arguments[0])})"
            if step := step_of(node):
                return self.code(
                    self._explicit(step.equation(self.problem.oracles, node, node), node) or ZERO,
                    Sum,
                )
            if node.name == BLOCK:
                return self._vector(self.reader.value(node))
            if node.name != "grad":
                return f"({self._coefficient(self.reader.value(node))})"
        bound = self.reader.cone.bound
        oracle = self.reader.oracle(called_symbol(node), bound)
        label = self.reader.point(node.arguments[-1], bound).name
        assert label is not None
        if oracle.family.is_function and node.name != "grad":
            return "0" if oracle.family.indicator else self._define(f"{oracle.symbol}({label})")
        return self._output(oracle, label)

    def _output(self, oracle: Oracle, label: Label) -> str:
        """A symbol, unless an equation gives it: that of x_star, or of the step to this point."""
        written = f"{'grad ' * oracle.family.is_function}{oracle.symbol}({label})"
        if label == STAR and oracle.family.fixed_point:
            return self._define(str(STAR))
        terms: list[tuple[Node, Oracle]] = []
        target: Node = ZERO
        if label == STAR:
            terms = self.problem.objective_terms[::-1]
            terms.sort(key=lambda term: bool(free_names(term[0])))
        elif isinstance(
            step := step_of(call := self.reader.choices.get(label, ZERO)), StationaryStep
        ):
            subject, target = step.problem(*children(call))
            listed = listed_terms(subject, self.problem.oracles, {})
            terms = [(c, self.reader.oracle(f, self.reader.cone.bound)) for c, f in listed]
        if written in self.names or not terms or terms[0][1].symbol != oracle.symbol:
            return self._define(written)
        others = "".join(f" - {self.code(c, Sum)} * {self._output(o, label)}" for c, o in terms[1:])
        total = f"Rational(0) + {self.code(target, Sum)}{others}"
        return self._define(written, f"({total}) / {self.code(terms[0][0], Sum, Product)}")

    def _explicit(self, equation: Relation | None, point: Node) -> Node | None:
        """The formula of a step's point, if it has one."""
        return equation.right if equation and equation.left == point else None

    def _coefficient(self, value: Ratio) -> str:
        if value.constant is not None:
            return f"Rational('{value.constant}')"
        symbols = generators(self.reader.field)
        return self.code(write_quotient(value.numerator, value.denominator, symbols), Sum, Product)

    def _vector(self, vector: Vector) -> str:
        """A block of a vector, as the same combination of the blocks of its parts."""

        def atom(node: Node) -> str:
            is_block = isinstance(node, Call) and node.name == BLOCK
            return self._define(str(node)) if is_block else self.code(node, Sum)

        terms = (f" + {self._coefficient(c)} * {atom(a.formula)}" for a, c in vector.terms.items())
        return f"(Rational(0){''.join(terms)})"

    def _sum(self, node: Call) -> str:
        """A sum of unknown length is one symbol, and its neighbours differ by a few terms."""
        term, variable, *ends = node.arguments
        first, last = (index_of(end, GENERIC) for end in ends)

        def listed(sign: str, low: Index, count: int) -> str:
            terms = (resolved(term, {str(variable): low + i}) for i in range(count))
            return "".join(f" {sign} {self.code(t, Sum)}" for t in terms)

        if (last - first).is_constant:
            code = "Rational(0)" + listed("+", first, (last - first).constant + 1)
        else:
            key = (
                str(resolved(term, {str(variable): Index(k=7)})),
                str(first),
                str(last - last.constant),
            )
            if key not in self.sums:
                self.sums[key] = last, self._define(f"sum of {term} to {last}")
            end, code = self.sums[key]
            extra = (last - end).constant
            code += listed("+", end + 1, extra) + listed("-", last + 1, -extra)
        count = self.code((last - first + 1).formula, Sum, Product)
        return f"({code})" if node.name == "sum" else f"(({code}) / {count})"
