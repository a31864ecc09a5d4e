"""What a seed tries. Its last digit picks the kind of trial.

The seeds from a million on try the cases of `constructs` instead.
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from random import Random

from benchmarks.falsifier import constructs, drawing, mutants
from benchmarks.falsifier.checks import Examiner
from benchmarks.falsifier.drafts import Draft
from benchmarks.falsifier.spellings import (
    SPELLINGS,
    exact_cases,
    other_numbers,
    own_class,
    renamed,
    spellings,
)
from benchmarks.falsifier.trees import tree

_GLOBAL = {"global_": True, "gap": 0.01, "time_limit": 8}
_THEOREM_SECONDS = 20


def _respelt(draft: Draft, random: Random, ways: tuple = SPELLINGS) -> Draft:
    for way in random.sample(ways, random.randint(0, 2)):
        draft = way(draft, random)
    return draft


def fixed_method(examiner: Examiner, random: Random) -> None:
    draft = _respelt(drawing.fixed_method(random), random)
    answer = examiner.ask("analyze", draft)
    examiner.upper_bounds(draft, answer)
    examiner.finite(draft, answer)
    for way, other in spellings(draft, random, 3).items():
        second = examiner.agreement(draft, answer, way, other)
        # These two change what the statement must say, or how the rules are read.
        if way in ("from_one", "other_flags"):
            examiner.upper_bounds(other, second)


def designed_method(examiner: Examiner, random: Random) -> None:
    draft = _respelt(drawing.designed_method(random), random, (renamed, other_numbers, own_class))
    answer = examiner.ask("optimize", draft, **_GLOBAL)
    examiner.upper_bounds(draft, answer)
    ((key, sides),) = draft.design.items()
    # The box of the claim, which may stop short of the file's. A step that is not used has none.
    boxes = [line.split(f" <= {key} <= ") for line in answer.run.get("assumes", ())]
    low, high = next((box for box in boxes if len(box) == 2), (None, None))
    if "lower_bound" not in answer.run or low is None:
        return
    found = Fraction(f"{answer.run['design'][key.name]:.6f}")
    best = min(max(found, Fraction(low)), Fraction(high))
    for step in (best, high, f"{low} + 0.{random.randint(1, 9)}*({high} - {low})"):
        if draft.potential:
            pinned = replace(draft, design={key: dict.fromkeys(sides, tree(step))})
            examiner.lower_bound(draft, answer, [pinned], is_same_model=True)
            continue
        fixed = draft.at({key.name: step})
        examiner.lower_bound(draft, answer, [fixed], is_same_model=True)
        examiner.lower_bound(draft, answer, exact_cases(fixed), is_same_model=False)
        for other in spellings(fixed, random, 2).values():
            examiner.lower_bound(draft, answer, [other], is_same_model=False)


def provable_method(examiner: Examiner, random: Random) -> None:
    draft = _respelt(drawing.provable_method(random), random, (renamed, other_numbers, own_class))
    command = "potential" if draft.potential else "prove"
    answer = examiner.ask(command, draft, time_limit=_THEOREM_SECONDS)
    examiner.upper_bounds(draft, answer)
    examiner.failure(draft, answer)
    for claim in (answer.json.get("theorem", {}), *answer.json.get("corollaries", ())):
        if claim.get("evidence") == "proved":
            theorem = json.loads(Path(claim["file"]).read_text(encoding="utf-8"))
            examiner.theorem(theorem, command, rescale=True)
            name, changed = mutants.mutant(theorem, random)
            examiner.theorem(changed, name)


def mutated_theorem(examiner: Examiner, random: Random) -> None:
    name, changed = mutants.mutant(mutants.valid_theorem(random), random)
    examiner.theorem(changed, name)


def further_construct(examiner: Examiner, random: Random, number: int) -> None:
    """The cases in turn. Every fifth time round, a theorem is sought too."""
    turn, case = divmod(number, len(constructs.CASES))
    drawn = constructs.CASES[case](random)
    if turn % 5 == 4:
        examiner.construct(drawn, "prove", N=[1, 2], time_limit=_THEOREM_SECONDS)
    else:
        examiner.construct(drawn, "analyze", N=random.randint(1, 3))


def mutated_running_proof(examiner: Examiner, random: Random, names: Sequence[str]) -> None:
    """One with a running sum, a lemma on two indices, an invariant, or divisors with roots."""
    theorem = mutants.running_proof(random, names)
    mutants.at_random(theorem, random)
    examiner.theorem(theorem, "at_random")


FIRST_CONSTRUCT, FIRST_RUNNING, FIRST_INVARIANT = 1_000_000, 2_000_000, 3_000_000
KINDS = (*[fixed_method] * 5, designed_method, provable_method, *[mutated_theorem] * 3)


def trial(seed: int) -> Examiner:
    # The search has random numbers of its own, so a seed draws the same problems on any commit.
    with tempfile.TemporaryDirectory() as directory:
        examiner = Examiner(Random(f"search {seed}"), Path(directory))
        if seed >= FIRST_INVARIANT:
            mutated_running_proof(examiner, Random(seed), ("mirrored_descent", "optista"))
        elif seed >= FIRST_RUNNING:
            names = ("subgradient_last_iterate", "growing_steps")
            mutated_running_proof(examiner, Random(seed), names)
        elif seed >= FIRST_CONSTRUCT:
            further_construct(examiner, Random(seed), seed - FIRST_CONSTRUCT)
        else:
            KINDS[seed % len(KINDS)](examiner, Random(seed))
    return examiner
