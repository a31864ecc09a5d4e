"""The points at which a problem calls its oracles."""

from __future__ import annotations

from collections.abc import Mapping

from symbolic.arithmetic import Numbers
from symbolic.chain import in_domain
from symbolic.design import Design, design_texts
from symbolic.exact import Exact, precision
from symbolic.gram import Scalar
from symbolic.kernel.certificate import exact_design
from symbolic.setup import Setup
from symbolic.trajectory import Entry, Trajectory

IN_THE_SET = " lies in the set of "


def completed(setup: Setup, numbers: Numbers, design: Mapping[Entry, Scalar]) -> Trajectory:
    """The trajectory with every point that `given` and `measure` need."""
    problem, trajectory = setup.problem, setup.trajectory(numbers, design.__getitem__)
    for node in (*(relation.slack for relation in problem.given), problem.measure):
        trajectory.quantity(node)
    for terms in list(trajectory.minima.values()):
        for offset in range((terms.last - terms.first).constant + 1):
            trajectory.term(terms, terms.first + offset)
    return trajectory


def domain_assumptions(setup: Setup, design: Design) -> tuple[str, ...]:
    """An indicator's inequalities hold only at points of its set. A chain uses no others."""
    indicators = [oracle for oracle in setup.problem.oracles.values() if oracle.family.indicator]
    if not indicators or setup.potential:
        return ()
    numbers = Exact()
    with precision(setup.N):
        trajectory = completed(setup, numbers, exact_design(setup, design_texts(design), numbers))
    return tuple(
        f"{label}{IN_THE_SET}{oracle.name}"
        for oracle in indicators
        for label in trajectory.samples[oracle.name]
        if not in_domain(trajectory, oracle, label)
    )
