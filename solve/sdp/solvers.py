"""The one entry point for solving an `Sdp`: reduce, scale, pick a method, and doubt its answer."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sparse

from solve.presolve.facial_reduction import Face, NoCertificate, face_of
from solve.presolve.recession import smaller_face
from solve.presolve.reduction import Presolved
from solve.presolve.scaling import covering, equilibrate
from solve.sdp.clarabel_solver import solve_clarabel
from solve.sdp.cvxpy_model import PACKAGES, require_package, solve_modelled
from solve.sdp.data import Sdp, Solution, Status
from solve.sdp.generation import UNCONFIRMED, solve_generating, solve_warm
from solve.sdp.interior import NOT_CONVERGED, OUT_OF_TIME, TOO_SMALL, Accuracy, solve_interior
from solve.sdp.warm_start import WarmStart
from symbolic.errors import InputError, suggestion
from symbolic.model.inequalities import Key
from symbolic.model.program import OBJECTIVE

SOLVERS = ("clarabel", *PACKAGES)
NO_BOUND = "no bound was found: the solver cannot tell a very large worst case from an infinite one"
CONTRADICTORY = (
    "the solver found no instance: the conditions in 'given' seem to contradict each other or "
    "the classes"
)
_TRUSTED = 1e-8  # the relative error up to which a general solver's answer stands
_GOOD = 2e-7
_CLARABEL_WINS = 9  # atoms in the largest block
_CLARABEL_IS_QUICK = 30
_CLARABEL_FITS = 70
_GENERATION_WINS = 200  # constraints
_PRECISE = Accuracy(1e-12, centred=True)
_REDUCTIONS = 4
_CAP, _GROWTHS = 1e7, 12
_MISJUDGED = 8  # the factor by which a unit must be off for a second solve


@dataclass(frozen=True)
class Request:
    """`support` is where constraint generation starts. `precise` asks for accurate weights, and
    `inner` for a certificate with room for rounding. `warm` is a solution nearby. An answer
    stands if its absolute error is `harmless`.
    """

    solver: str | None = None
    support: Collection[Key] = ()
    precise: bool = False
    inner: bool = False
    deadline: float = math.inf  # a `time.time()`
    floor: float = 0.0  # as in `Accuracy`
    warm: WarmStart | None = None
    harmless: float = 0.0


def solver_name(solver: str | None) -> str | None:
    """Raises `InputError`, with the remedy, for a solver that is unknown or not installed."""
    name = solver and solver.strip().lower()
    if name and name not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}.{suggestion(name, SOLVERS)}")
    if name in PACKAGES:
        require_package(name)
    return name or None


def solve(
    sdp: Sdp, solver: str | None = None, *, support: Collection[Key] = (), precise: bool = False
) -> Solution:
    """`support` names constraints that probably matter. `precise` asks for accurate weights."""
    found = solve_on_face(sdp, Request(solver, support, precise))[1]
    # Weights that vanish as the root of the gap keep the others from converging any faster.
    if precise and (sparser := on_support(sdp, found, _PRECISE)):
        exact = sparser[1]
        if exact.value <= found.value + 10 * (found.error + exact.error) and exact.is_within(1e-10):
            weights = np.zeros(len(sdp.keys))
            weights[found.support] = exact.weights
            return replace(found, weights=weights, value=exact.value, inner=None)
    return found


def on_support(sdp: Sdp, found: Solution, accuracy: Accuracy) -> tuple[Face, Solution] | None:
    """The solution with only the constraints of `found.support`, if that leaves out any weight."""
    if found.support is None or not np.any(found.weights[~found.support]):
        return None
    try:
        face = face_of(sdp.restricted(np.flatnonzero(found.support)))
    except NoCertificate:
        return None
    presolved = Presolved(face.sdp, [face]).then(equilibrate)
    return face, presolved.solved_by(partial(solve_interior, accuracy=accuracy))


def solve_on_face(sdp: Sdp, request: Request) -> tuple[Face | None, Solution]:
    """The solution, and the face that it lies in."""
    request = replace(request, solver=solver_name(request.solver))
    numbers = (sdp.vectors.data, sdp.products.data, sdp.values.data, sdp.constants)
    if not all(np.abs(part).max(initial=0) < 1e150 for part in numbers):
        return None, Solution.without_point(
            Status.FAILED, "a number is too large for floating point"
        )
    try:
        face = face_of(sdp)
    except NoCertificate:
        return None, Solution.without_point(Status.UNBOUNDED, NO_BOUND)
    if found := _from_nearby(face, request):
        return face, face.invert(found)
    found = _solve_reduced(face.sdp, request)
    # Where the solve with every constraint failed, the face may be what made it hard.
    is_final = _is_settled(found, request) and found.message != UNCONFIRMED
    try:
        for smaller, other in () if is_final else on_smaller_faces(face, request):
            if _is_no_worse(other, found):
                face, found = smaller, other
            if _is_settled(found, request):
                break
    except NoCertificate:
        if not found.is_within(1e-6):
            return None, Solution.without_point(Status.UNBOUNDED, NO_BOUND)
    messages = {Status.UNBOUNDED: NO_BOUND, Status.INFEASIBLE: CONTRADICTORY}
    return face, face.invert(replace(found, message=messages.get(found.status, found.message)))


def _from_nearby(face: Face, request: Request) -> Solution | None:
    """A warm start saves most steps of the built-in method. If it fails, the usual way is left."""
    sdp, warm = face.sdp, request.warm
    if not warm or request.solver or len(sdp.atoms) > 1 or _size(sdp) <= _CLARABEL_WINS:
        return None
    scaling = equilibrate(sdp)
    warm = warm._replace(nearby=scaling.to_scaled(face.to_face(warm.nearby)))
    accuracy = Accuracy(deadline=request.deadline, harmless=request.harmless / scaling.rows[-1])
    found = solve_warm(scaling.apply(sdp), accuracy, request.support, warm)
    is_good = found and (found.is_within(_GOOD) or found.error < accuracy.harmless)
    return scaling.invert(found) if found and is_good else None


def on_smaller_faces(face: Face, request: Request) -> Iterator[tuple[Face, Solution]]:
    """Each further reduction with its solution, not yet lifted. May raise `NoCertificate`."""
    for _ in range(_REDUCTIONS if _size(face.sdp) <= _CLARABEL_FITS else 0):
        if (smaller := smaller_face(face)) is None:
            return
        face = smaller
        yield face, _solve_reduced(face.sdp, request)


def _size(sdp: Sdp) -> int:
    return max(map(len, sdp.atoms))


def _is_settled(found: Solution, request: Request) -> bool:
    if found.message in (OUT_OF_TIME, TOO_SMALL):
        return True
    if request.inner and found.is_usable:
        return found.inner is not None
    is_good = found.is_within(_GOOD) or found.error < request.harmless
    return is_good or found.status in (Status.UNBOUNDED, Status.INFEASIBLE)


def _is_no_worse(new: Solution, old: Solution) -> bool:
    if not old.is_usable:
        return new.status != Status.FAILED
    return new.is_usable and new.value <= old.value + 10 * (old.error + new.error) + 1e-5 * abs(
        old.value
    )


def _solve_reduced(sdp: Sdp, request: Request) -> Solution:
    scaling = equilibrate(sdp)
    scaled = scaling.apply(sdp)
    request = replace(request, harmless=request.harmless / scaling.rows[-1])
    found = _solve_scaled(scaled, request)
    if found.is_usable and not _is_settled(found, request):
        larger = covering(scaled, found)
        if larger.atoms.max(initial=1) >= _MISJUDGED:
            again = larger.invert(_solve_structured(larger.apply(scaled), request))
            found = again if again.is_usable and _is_settled(again, request) else found
    elif request.inner and found.status != Status.INFEASIBLE and not found.is_usable:
        if found.message == OUT_OF_TIME:
            return scaling.invert(found)
        found = (len(sdp.atoms) == 1 and _grown(scaled, request)) or found
    return scaling.invert(found)


def _grown(sdp: Sdp, request: Request, rounds: int = _GROWTHS) -> Solution | None:
    """A huge worst case looks infinite. Cap the instance, and take its sizes as the next units."""
    count, size = len(sdp.keys), sdp.vectors.shape[1]
    rows = sparse.eye_array(count + 2, count + 1, format="csr")[[*range(count), count + 1, count]]
    trace = sparse.csr_array(
        (np.full(size, -1 / _CAP), ([count] * size, range(size))), (count + 2, size)
    )
    capped = replace(
        sdp,
        keys=(*sdp.keys, OBJECTIVE),
        products=rows @ sdp.products,
        values=rows @ sdp.values,
        constants=np.insert(sdp.constants, count, 1.0),
        is_equality=np.append(sdp.is_equality, False),
    ).with_diagonal(trace)
    rough = _solve_structured(capped, replace(request, inner=False, floor=0.0))
    if not (rough.is_usable and rounds):
        return None
    larger = covering(sdp, rough)
    if np.trace(rough.grams[0]) > _CAP / 2:
        found = _grown(larger.apply(sdp), request, rounds - 1)
    else:
        found = _solve_structured(larger.apply(sdp), request)
    return larger.invert(found) if found and found.is_usable else None


def _solve_scaled(sdp: Sdp, request: Request) -> Solution:
    """A general solver where it is named or quicker; the built-in method where that falls short."""
    needs_interior = request.inner or request.precise
    is_quicker = _size(sdp) <= _CLARABEL_WINS and not needs_interior
    general = None
    if request.solver in PACKAGES:
        general = solve_modelled(sdp, request.solver, request.deadline)
    elif _size(sdp) <= _CLARABEL_FITS and (request.solver or is_quicker):
        general = solve_clarabel(sdp, deadline=request.deadline)
    is_trusted = general and (general.is_within(_TRUSTED) or general.error < request.harmless)
    if general and is_trusted and not needs_interior:
        return general
    own = _solve_structured(sdp, request)
    if own.message in (OUT_OF_TIME, TOO_SMALL) or own.error < request.harmless:
        return own
    if own.is_within(_GOOD) or (own.is_within(1e-6) and own.inner is not None and request.inner):
        return own
    if general is None and _size(sdp) <= (_CLARABEL_IS_QUICK if own.is_usable else _CLARABEL_FITS):
        general = solve_clarabel(sdp, deadline=request.deadline)
    if general is None or (own.is_usable and (request.inner or own.error <= general.error)):
        return own
    if general.is_usable and not (
        general.is_within(1e-4) or abs(general.value) + general.error < 1e-8
    ):
        return Solution.without_point(Status.FAILED, NOT_CONVERGED)
    return replace(general, status=Status.ALMOST_SOLVED) if general.is_usable else general


def _solve_structured(sdp: Sdp, request: Request) -> Solution:
    accuracy = _PRECISE if request.precise else Accuracy()
    accuracy = accuracy._replace(
        inner=request.inner,
        deadline=request.deadline,
        floor=request.floor,
        harmless=request.harmless,
    )
    # On a small problem generation saves no time, but it keeps a certificate sparse.
    if len(sdp.atoms) == 1 and (len(sdp.keys) > _GENERATION_WINS or request.inner):
        return solve_generating(sdp, accuracy, request.support)
    return solve_interior(sdp, accuracy)
