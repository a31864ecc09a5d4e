"""One pattern at one N: refit, certify, and let the full problem try to do better."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import arb, ctx

from discovery.certified import certified_run
from discovery.job import Job
from discovery.patterns import substitution
from discovery.patterns.contest import IPOPT_ATOMS, Contest, Structure, contest
from discovery.patterns.forms import ClosedForms
from discovery.patterns.inventory import Inventory
from discovery.patterns.optimum import LOSS, Optimum
from discovery.patterns.record import Formula, Pattern
from solve.extend import extend
from solve.family import Design, family_of
from solve.jets import Jets
from solve.local import Effort, with_support
from solve.polish import BITS, Polished
from solve.sparsify import ranks
from solve.structured import refit
from symbolic.design import design_to_json, support_to_json
from symbolic.inequalities import Key
from symbolic.points import domain_assumptions
from symbolic.records import LOCAL, Run
from symbolic.setup import Setup

# Atoms up to which Newton's method is run for a bound, and for some of the multipliers.
_POLISH_FOR_BOUND, _POLISH_FOR_PARTS = 16, 30
_CLEARLY = 1e-4


@dataclass(frozen=True)
class Verdict:
    """`fault` names the inequality or the formula that fails."""

    run: Run
    design: Design
    fault: str | None = None


def warm_start(job: Job, pattern: Pattern, N: int, shorter: Verdict | None) -> Design:
    """The last design, extended. A long way is taken in steps that at most double N."""
    setup, effort = Setup(pattern.problem, N), _effort(job)
    if not setup.entries:
        return {}
    if shorter and 2 * shorter.run.N >= N:
        return extend(setup, shorter.design, job.solver)
    half = Setup(pattern.problem, (N + 1) // 2)
    if half.N < 3 or effort.is_late:
        return {}
    job.progress(f"\rN = {half.N}: refitting, as a start for N = {N}")
    structure = Structure(half, pattern.keys(half), pattern.rank_at(half.N))
    found = structure.refitted(warm_start(job, pattern, half.N, shorter), effort)
    return extend(setup, found.design, job.solver)


def _effort(job: Job) -> Effort:
    return Effort(deadline=time.time() + job.remaining(), solver=job.solver)


def verify_at(job: Job, pattern: Pattern, N: int, shorter: Verdict | None) -> Verdict | None:
    """None if the time ran out: a search that was cut short neither confirms nor refutes."""
    if job.remaining() <= 0:
        return None
    with ctx.workprec(BITS + 12 * N):
        verdict = _Trial(job, pattern, Setup(pattern.problem, N), shorter).verdict()
    return None if pattern.problem.design and job.remaining() <= 0 else verdict


class _Trial:
    def __init__(self, job: Job, pattern: Pattern, setup: Setup, shorter: Verdict | None) -> None:
        self.job, self.pattern, self.setup, self.shorter = job, pattern, setup, shorter
        self.inventory = Inventory(setup, family_of(setup).template.keys)
        self.support = pattern.keys(setup, self.inventory.keys)
        self.forms = ClosedForms(pattern, setup, Jets())
        self.has_design = set(self.forms.sources) == set(setup.entries)
        self.notes: list[str] = []

    def verdict(self) -> Verdict:
        if fault := self._inadmissible():
            return Verdict(Run(self.setup.N), {}, fault)
        if substitution.is_complete(self.pattern, self.forms, self.inventory):
            run, fault = self._substituted()
            fault = fault or self._beaten(run.value)
        else:
            run = self._solved()
            fault = self._beaten(None) or self._wrong_design() or self._wrong_multiplier()
            fault = fault or self._wrong_bound()
        run, fault = (run, fault) if fault else self._with_rank(run)
        optimality = LOCAL if self.setup.entries and not fault else None
        run = replace(run, optimality=optimality, notes=(*run.notes, *self.notes))
        if "contest" not in vars(self):
            return Verdict(run, self._stated_design(), fault)
        rival = self.contest.rival
        details = {"full_problem": rival.value} if rival.solution.is_usable else {}
        return Verdict(replace(run, details=run.details | details), self.contest.own.design, fault)

    def _stated_design(self) -> Design:
        return {entry: float(value) for entry, value in self.forms.design().items()}

    def _inadmissible(self) -> str | None:
        family = family_of(self.setup)
        design = self._stated_design() if self.has_design else {}
        for entry, allowed in family.design(family.point(design)).items() if design else ():
            if abs(design[entry] - allowed) > 1e-12 * abs(allowed):
                formula = self.forms.sources[entry][0]
                return (
                    f"{_cited(formula)} gives {entry} = {design[entry]:.9g}, which is not allowed"
                )
        outside = (
            self.forms.multipliers(self.inventory).keys() - self.support
            if design or not self.setup.entries
            else ()
        )
        for key, (weight, formula) in (
            self.forms.multipliers(self.inventory).items() if outside else ()
        ):
            if key in outside and not arb(weight).contains(0):
                return f"{_cited(formula)} weights {self.inventory.name(key)}, outside the support"
        return None

    @cached_property
    def contest(self) -> Contest:
        if self.has_design:
            start = self._stated_design()
        else:
            start = warm_start(self.job, self.pattern, self.setup.N, self.shorter)
        self.job.progress(f"\rN = {self.setup.N}: comparing with the full problem")
        structure = Structure(self.setup, self.support, self.pattern.rank_at(self.setup.N))
        return contest(structure, start, _effort(self.job), not self.has_design)

    def _solved(self) -> Run:
        own = self.contest.own
        self.forms.assume({entry: arb(value) for entry, value in own.design.items()})
        return certified_run(self.job, self.setup, own.design, support=self.support)

    def _substituted(self) -> tuple[Run, str | None]:
        found, N = substitution.substitute(self.pattern, self.inventory), self.setup.N
        design = self._stated_design()
        if found.fault:
            return Run(N, design=design_to_json(design) or None), self._blamed(found)
        family = with_support(family_of(self.setup), found.weights)
        sdp = family.defined_at(family.point(design))
        rank = sum(ranks(sdp, np.array([found.weights[key] for key in sdp.keys]), 1e-11))
        if not (found.certificate and found.evidence):
            self.notes.append(
                f"the closed forms are irrational: they hold to {substitution.DIGITS} digits in "
                "ball arithmetic, and the certificate is a rational one next to them"
            )
            return replace(self._solved(), rank=rank), None
        return Run(
            N,
            found.value,
            found.evidence,
            str(found.certificate.bound),
            design_to_json(design) or None,
            assumes=domain_assumptions(self.setup, found.certificate.design),
            support=support_to_json(self.setup.problem, [k for k, w in found.weights.items() if w]),
            rank=rank,
            certificate=self.job.directory.write_json(f"N{N}.json", found.certificate.to_json()),
            notes=("the closed forms were checked exactly, with no solver",),
        ), None

    def _blamed(self, found: substitution.Substituted) -> str:
        """The formula that explains what is left over, or else differs most from the solver."""
        fault, formulas = str(found.fault), self.forms.multipliers(self.inventory)
        if fault.startswith("the bound"):
            return f"{self._cited_bound()}: {fault}"
        suspects = [
            key
            for key in formulas
            if found.uncancelled and key.oracle
            and {f"{key.oracle}({at})" for at in key.at} == found.uncancelled
        ]  # fmt: skip
        own = self.contest.own
        if own.solution.is_usable:
            solved = dict(zip(own.keys, own.solution.weights, strict=True))
            errors = {key: _difference(found.weights[key], solved.get(key, 0)) for key in formulas}
            worst = max(suspects or errors, key=errors.__getitem__)
            suspects = [worst] if suspects or errors[worst] > _CLEARLY else []
            if not found.uncancelled and self.contest.is_lost:
                return f"{fault}. {self._loss()}"
        if suspects:
            key = suspects[0]
            given = f"which gives {found.weights[key]:.9g} for {self.inventory.name(key)}"
            return f"{fault}. See {_cited(formulas[key][1])}, {given}"
        return (
            f"{fault}. See {self._cited_bound()}"
            if self.pattern.bound and not found.uncancelled
            else fault
        )

    def _beaten(self, value: float | None) -> str | None:
        """`value` is that of the closed forms, if they make a certificate."""
        own, rival = self.contest.own, self.contest.rival
        if self.contest.is_lost and (value is None or value > rival.value * (1 + LOSS)):
            return self._loss()
        if not rival.solution.is_usable and value is None and not own.solution.is_usable:
            return f"even with all the inequalities, {rival.solution.message}"
        if value is not None and value > own.value + 2 * LOSS * abs(own.value):
            stated = self._cited_bound() if self.pattern.bound else "the multipliers' bound"
            return (
                f"{stated} is valid but too weak: it gives {value:.9g}, where {own.value:.9g} holds"
            )
        return None

    def _loss(self) -> str:
        own, rival = self.contest.own, self.contest.rival
        reached = f"gives {own.value:.9g}" if own.solution.is_usable else "proves no bound"
        text = f"the pattern {reached}, and the full problem gives {rival.value:.9g}"
        missed = list(map(self.inventory.name, self.contest.missed(self.job.solver)))
        if self.pattern.design and self.has_design and rival.design != own.design:
            entry = max(own.design, key=lambda e: abs(own.design[e] - rival.design[e]))
            return (
                f"{text} with {entry} = {rival.design[entry]:.7g}. "
                f"{_cited(self.forms.sources[entry][0])} gives {own.design[entry]:.7g}"
            )
        listed = ", ".join(missed[:5]) + (f" and {len(missed) - 5} more" if missed[5:] else "")
        return f"{text}. The support lacks {listed}" if missed else text

    def _polished(self, most_atoms: int) -> Polished | None:
        return self._newton if len(family_of(self.setup).template.atoms[0]) <= most_atoms else None

    @cached_property
    def _newton(self) -> Polished | None:
        return Optimum.at(self.setup, self.contest.own.design, self.job.solver).polished(
            self.support
        )

    def _wrong_design(self) -> str | None:
        """Formulas for only some of the design, against the refitted one."""
        stated = {} if self.has_design else self._stated_design()
        size = max(map(abs, stated.values()), default=0)
        for entry, value in stated.items():
            if abs(value - (best := self.contest.own.design[entry])) > _CLEARLY * size:
                formula = self.forms.sources[entry][0]
                return f"{_cited(formula)} gives {entry} = {value:.9g}; the optimum has {best:.9g}"
        return None

    def _wrong_multiplier(self) -> str | None:
        """Formulas for only some of the multipliers, against the optimal ones."""
        stated: Mapping[Key, tuple[arb, Formula]] = self.forms.multipliers(self.inventory)
        polished = self._polished(_POLISH_FOR_PARTS) if stated else None
        if stated and (polished is None or polished.undetermined & stated.keys()):
            self.notes.append("some multipliers have no formula, so the others could not be tested")
        for key, (value, formula) in stated.items() if polished else ():
            assert polished is not None
            best = polished.weights.get(key, arb(0))
            if key not in polished.undetermined and not self._is_same(value, best):
                gives = f"gives {float(value):.9g} for {self.inventory.name(key)}"
                return f"{_cited(formula)} {gives}; the optimal weight is {float(best):.9g}"
        return None

    def _is_same(self, stated: arb, best: arb) -> bool:
        """A formula that uses a refitted design is only as precise as that design."""
        texts = (self.pattern.bound or "", *(f.value for f in self.pattern.multipliers))
        if not self.has_design and any(
            name in text for name in self.setup.problem.design for text in texts
        ):
            return _difference(float(stated), float(best)) <= _CLEARLY
        return bool(arb(stated).overlaps(best))

    def _wrong_bound(self) -> str | None:
        bound, value = self.forms.bound(), self.contest.own.value
        if bound is None:
            return None
        if _difference(float(bound), value) <= 2 * LOSS:
            polished = self._polished(_POLISH_FOR_BOUND)
            if polished is None or self._is_same(bound, polished.value):
                digits = substitution.DIGITS if polished else 6
                self.notes.append(f"the formula for the bound agrees to {digits} digits")
                return None
            value = polished.value
        direction, error = "weak" if arb(bound) > value else "strong", abs(float(bound - value))
        return (
            f"{self._cited_bound()} is too {direction} by {error:.3g}: "
            f"it gives {float(bound):.9g}, and the worst case is {float(value):.9g}"
        )

    def _with_rank(self, run: Run) -> tuple[Run, str | None]:
        """A solver's certificate has the largest rank there is. Ipopt looks for a smaller one."""
        rank = self.pattern.rank_at(self.setup.N)
        if rank is None or run.rank is None or run.rank <= rank:
            return run, None
        fault = f"the certificate has rank {run.rank}, and rank = {self.pattern.rank} allows {rank}"
        if substitution.is_complete(self.pattern, self.forms, self.inventory):
            return run, fault
        if len(family_of(self.setup).template.atoms[0]) > IPOPT_ATOMS:
            self.notes.append(f"the problem is too large to look for a certificate of rank {rank}")
            return run, None
        own = self.contest.own
        fit = refit(self.setup, own.design, _effort(self.job), support=self.support, rank=rank)
        if fit and fit.is_feasible and fit.value <= own.value + 2 * LOSS * abs(own.value):
            return replace(run, rank=rank), None
        return run, f"{fault}: no optimal certificate of that rank was found"

    def _cited_bound(self) -> str:
        line = self.pattern.lines.get("bound")
        return f"bound = {self.pattern.bound}{f' (line {line})' if line else ''}"


def _cited(formula: Formula) -> str:
    line = formula.family.line
    return f"the formula {formula}{f' (line {line})' if line else ''}"


def _difference(one: float, other: float) -> float:
    return abs(one - other) / (max(abs(one), abs(other)) or 1)
