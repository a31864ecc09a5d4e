"""A problem in words, in LaTeX or for the terminal as the notation says."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction

from reports.notation import STAR, Notation, Row
from symbolic.language.classes import Oracle, built_in_classes
from symbolic.language.formula import Call, Element, Name, Node, Number, Relation, Sum
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule, Sequence

_X, _Y = Name("x"), Name("y")


def listed(items: Iterable[str]) -> str:
    *others, last = [*items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def setting(problem: Problem, notation: Notation) -> str:
    """The whole of it: the classes and x_star, the method, and the initial condition."""
    return (
        f"{assumptions(problem, notation)} Consider the method"
        f"{notation.display(*method_rows(problem), end=',')}"
        + (f"started so that {given(problem, notation)}." if problem.given else "started anywhere.")
    )


def assumptions(problem: Problem, notation: Notation) -> str:
    """Such as 'Let f be convex and L-smooth, and let x_star be a minimiser of f.'"""
    clauses = [
        f"let {notation.inline(Name(name))} be {description(oracle, notation)}"
        for name, oracle in problem.oracles.items()
    ]
    clauses.append(f"and let {notation.inline(STAR)} be {_solution(problem, notation)}.")
    written = "L" + ", ".join(clauses)[1:]
    for oracle in problem.oracles.values():
        if oracle.family.name not in built_in_classes():
            written += _own_class(oracle, notation)
    if nonsmooth := [f.name for f in problem.functions if not f.family.smooth]:
        symbols = listed(notation.inline(Call("grad", (Name(name), _X))) for name in nonsmooth)
        written += (
            f" Write {symbols} for the subgradient{'s' * (len(nonsmooth) > 1)} used at "
            f"{notation.inline(_X)}."
        )
    return written


def description(oracle: Oracle, notation: Notation) -> str:
    """The class's description, without the clauses about an argument that was left out."""
    family = oracle.family
    omitted = set(family.optional) - set(oracle.arguments)
    clauses = [
        clause.strip()
        for clause in family.description.split(";")
        if clause.strip() and not omitted & set(re.findall(r"\$(\w+)\$", clause))
    ]
    if not clauses:
        return f"in the class {notation.text(family.name)}"
    written = ""
    for n, part in enumerate(re.split(r"\$(\w+)\$", ", ".join(clauses))):
        if n % 2 and part in oracle.arguments:
            argument = oracle.arguments[part]
            formula = notation.inline(argument)
            written += f"({formula})" if isinstance(argument, Sum) else formula
        elif part.strip():
            written += " " * part[0].isspace() + notation.text(part) + " " * part[-1].isspace()
        else:
            written += part
    return written


def _own_class(oracle: Oracle, notation: Notation) -> str:
    """A description is only words, so a user's class is also given by its inequalities."""
    family = oracle.family
    relations = [*oracle.inequalities.values(), *filter(None, [family.above_minimum])]
    rows = [oracle.written_out(relation, _X, _Y) for relation in relations]
    meaning = [" is zero where it is used, and"] * family.indicator
    return (
        f" Precisely, {notation.inline(Name(oracle.name))}{''.join(meaning)} satisfies, for all "
        f"{notation.inline(_X)} and {notation.inline(_Y)},{notation.display(*rows, end='.')}"
    )


def _solution(problem: Problem, notation: Notation) -> str:
    oracles = problem.oracles.values()
    maps = [o.name for o in oracles if o.family.fixed_point]
    summed = [o for o in oracles if not o.family.fixed_point]
    roles = []
    outputs = (
        Call("grad", (Name(o.name), STAR)) if o.family.is_function else Call(o.name, (STAR,))
        for o in summed
    )
    zero = Relation(Sum(tuple(("+", part) for part in outputs)), "=", Number(Fraction(0)))
    if summed and all(oracle.family.is_function for oracle in summed):
        total = Sum(tuple(("+", Name(oracle.name)) for oracle in summed))
        # For a sum, this does not follow from being a minimiser without a qualification.
        stationary = f" with {notation.inline(zero)}" * (len(summed) > 1)
        roles.append(f"a minimiser of {notation.inline(total)}{stationary}")
    elif summed:
        roles.append(f"a solution of {notation.inline(zero)}")
    if maps:
        roles.append(f"a fixed point of {listed(notation.inline(Name(name)) for name in maps)}")
    return listed(roles)


def method_rows(problem: Problem) -> list[Row]:
    """The definitions, then each sequence from its first element to its last."""
    rows = [Row(Relation(Name(name), "=", node)) for name, node in problem.definitions.items()]
    return rows + sequence_rows(problem.sequences)


def sequence_rows(sequences: Mapping[str, Sequence]) -> list[Row]:
    rules = [
        (rule, sequence)
        for sequence in sequences.values()
        for rule in sorted(sequence.rules, key=lambda rule: (rule.index.N, rule.index.k))
    ]
    return [Row(rule.relation, note=_exception(rule, sequence)) for rule, sequence in rules]


def _exception(rule: Rule, sequence: Sequence) -> str:
    general = sequence.general
    if rule is general or general is None:
        return ""
    if rule.index.N:
        overrides = not sequence.runs_backward
    else:
        overrides = rule.index.constant >= general.index.constant
    return "(in place of the general rule)" if overrides else ""


def given(problem: Problem, notation: Notation) -> str:
    return listed(map(notation.inline, problem.given))


def parameter_values(problem: Problem, notation: Notation) -> str:
    """Such as 'L = 1 and R = 0.1'. Empty if there is no parameter."""
    return listed(
        notation.inline(Relation(Name(name), "=", value))
        for name, value in problem.parameters.items()
    )


def design_symbol(problem: Problem, name: str) -> Node:
    indices = problem.design[name].indices
    return Element(name, tuple(map(Name, indices))) if indices else Name(name)
