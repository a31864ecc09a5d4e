"""Changed theorem files. Most are false, and the kernel must accept none of those."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import Any

from benchmarks.falsifier.classes import INVENTED
from benchmarks.falsifier.spellings import AWKWARD_INDICES

Theorem = dict[str, Any]
_SAVED = Path(__file__).parents[2] / "tests" / "data" / "format1"
_PARTS = ("start", "step", "end")


def _identity(weights: Any = (), squares: Any = (), opaque: Any = (), reasons: Any = ()) -> dict:
    argument = {"opaque": list(opaque), "reasons": list(reasons)}
    return {"argument": argument, "weights": dict(weights), "squares": [*squares], "remainder": "0"}


def textbook() -> Theorem:
    """The classical proof that gradient descent has f(x_N) - f* <= L R^2 / (2N)."""
    weights = {"f.smooth_convexity(x_star, x[k])": "1", "f.smooth_convexity(x[k], x[k+1])": "k + 1"}
    squares = [["(k + 1)/(2*L)", f"grad(f, x[{k}])"] for k in ("k", "k+1")]
    return {
        "format": 1,
        "kind": "theorem",
        "problem": {
            "parameters": {"L": "1", "R": "1"},
            "functions": {"f": "smooth_convex(L=L)"},
            "method": ["x[k+1] = x[k] - grad(f, x[k]) / L"],
            "given": ["norm2(x[0] - x_star) <= R^2"],
            "measure": "f(x[N]) - f(x_star)",
        },
        "bound": "L*R**2/(2*N)",
        "smallest_N": 1,
        "symbolic": ["L", "R"],
        "assumptions": ["L > 0"],
        "example": {"N": "3"},
        "sequences": [],
        "lemmas": [],
        "potential": "k*(f(x[k]) - f(x_star)) + L/2*norm2(x[k] - x_star)",
        "scale": "N",
        "first": 0,
        "last": 0,
        "start": _identity({"given(1)": "L/2"}, reasons=[{"claim": "N > 0", "witness": "(N-1)+1"}]),
        "step": _identity(weights, squares, ["x[k]"]),
        "end": _identity(squares=[["L/2", "x[N] - x_star"]], opaque=["x[N]"]),
        "small": [],
    }


def valid_theorem(random: Random) -> Theorem:
    path = random.choice([None, None, None, *sorted(_SAVED.glob("*theorem*.json"))])
    return json.loads(path.read_text(encoding="utf-8")) if path else textbook()


def running_proof(random: Random, names: Sequence[str]) -> Theorem:
    name = random.choice(names)
    return json.loads((_SAVED.with_name("theorems") / f"{name}.json").read_text(encoding="utf-8"))


def _add_rules(theorem: Theorem, rules: list[str], random: Random) -> None:
    random.choice((theorem["problem"]["method"], theorem["sequences"])).extend(rules)


def _loosen(theorem: Theorem, amount: str) -> None:
    theorem["bound"] += " + " + amount.replace("[", "(").replace("]", ")")
    theorem["start"]["remainder"] += f" + ({theorem['scale']})*{amount}"


def captured_index(theorem: Theorem, random: Random) -> None:
    """Two sums differ by k. The bound is false, and follows if they are taken for one."""
    names = AWKWARD_INDICES.split()
    i, j = random.choice((("dot", "delta"), (random.choice(names), random.choice(names))))
    gain, first, end = random.randint(1, 9), theorem["first"], f"(N + {theorem['last']})"
    sums = f"sum(dot(0, 0), {i}, {first + 1}, k) - sum(delta(0, 0), {j}, {first + 1}, k)"
    theorem["potential"] += f" + {gain}*(k - {end} + {sums})"
    theorem["bound"] += f" - {gain}*({end} - {first})/({theorem['scale']})"


def cyclic_sequences(theorem: Theorem, random: Random) -> None:
    """No sequences obey these rules: u - v is 1 by the first, and 0 by the second."""
    gain = random.randint(1, 9)
    rules = random.choice(
        (
            ["u[k] = v[k] + 1", "v[k] = u[k]"],
            ["u[0] = v[0] + 1", "v[0] = u[0]"],
            ["u[k] = v[k] + 1", "v[k] = w[k+1]", "w[k+1] = u[k]"],
        )
    )
    _add_rules(theorem, rules, random)
    theorem["potential"] += f" - {gain}*({theorem['scale']})*(u[0] - v[0])"
    theorem["bound"] += f" - {gain}"
    for part, opaque in zip(_PARTS, ("v[0]", "u[0]", "u[0]"), strict=True):
        theorem[part]["argument"]["opaque"].append(opaque)


def undefined_sequence(theorem: Theorem, random: Random) -> None:
    """The bound has no value at some N."""
    hole = random.randint(4, 6)
    rules = random.choice(
        (
            [f"u[k] = 1/(k - {hole})"],
            [f"u[k] = sqrt({hole - 1} - k)"],
            [f"v[0] = {hole}", "v[k+1] = v[k] - 1", "u[k] = 1/v[k]"],
        )
    )
    _add_rules(theorem, rules, random)
    _loosen(theorem, "u[N]**2")
    theorem["start"]["argument"]["opaque"].append("u[N]")


def hidden_range(theorem: Theorem, random: Random) -> None:
    """An assumption limits N through a definition."""
    largest = theorem["smallest_N"] + random.randint(0, 2)
    if random.random() < 0.5:
        theorem["problem"]["parameters"]["q"] = f"{largest} - N"
    else:
        theorem["problem"]["method"].append(f"q = {largest} - N")
    theorem["assumptions"].append("q >= 0")
    theorem["example"]["N"] = str(largest)
    _loosen(theorem, "q")


def false_flag(theorem: Theorem, random: Random) -> None:
    """A concave class is flagged convex, so that the proof may use a prox that does not exist."""
    c = random.randint(1, 3)
    flags = {flag: random.random() < 0.7 for flag in ("convex", "smooth", "interpolation")}
    theorem |= textbook() | {part: _identity() for part in _PARTS}
    theorem |= {"bound": "0", "potential": "0", "scale": "1", "symbolic": [], "assumptions": []}
    theorem["problem"] |= {
        "functions": {"f": f"cap({c})", "g": f"smooth_nonconvex({c + random.randint(1, 3)})"},
        "classes": {"cap": INVENTED["cap"].table | flags},
        "measure": "norm2(x[0] - x_star)",
    }
    point = f"prox(f, 1/{c}, x[0] + grad(f, x_star)/{c})"
    theorem["end"]["weights"] = {f"f.inequality_1({point}, x_star)": f"1/{c * c}"}


_EDITS = (
    (r"(?<![\w.])\d+(?![\w.])", ("0", "1", "2", "3", "(1/2)")),
    (" [-+] ", (" + ", " - ")),
    ("<=|>=|<|>", ("<=", ">=", ">")),
    (r"\b[kN]\b", ("k", "N", "(k+1)", "(N-1)", "0")),
    (r"\b(x_star|x\[[^]]*\])", ("x_star", "x[0]", "x[N]")),
    (r"\b(mean|sum|min)\b", ("mean", "sum", "min")),
    (r"\bsmooth_convex\b", ("smooth_nonconvex", "convex_lipschitz")),
    (r"\b[LR]\b", ("L", "R", "(2*L)", "(R/2)")),
)


def _places(data: Any) -> Iterator[tuple[Any, Any]]:
    for key in data if isinstance(data, dict) else range(len(data)):
        # We know the members of a class only as it was drawn.
        if key not in ("format", "kind", "classes", "title", "source"):
            yield data, key
            if isinstance(data[key], dict | list):
                yield from _places(data[key])


def at_random(theorem: Theorem, random: Random) -> None:
    """One edit, most often of the claim, since only an edit there can make it false."""
    before = copy.deepcopy(theorem)
    claim = [(theorem, key) for key in ("bound", "smallest_N", "assumptions") if key in theorem]
    places = random.choice(([*claim, *_places(theorem["problem"])], [*_places(theorem)]))
    while theorem == before:
        parent, key = random.choice(places)
        value = parent[key]
        if isinstance(value, bool):
            parent[key] = not value
        elif isinstance(value, int):
            parent[key] += random.choice((-1, 1))
        elif isinstance(value, list) and value:
            del value[random.randrange(len(value))]
        elif isinstance(value, str):
            pattern, replacements = random.choice(_EDITS)
            if found := list(re.finditer(pattern, value)):
                start, end = random.choice(found).span()
                parent[key] = value[:start] + random.choice(replacements) + value[end:]


MUTATIONS = (captured_index, cyclic_sequences, undefined_sequence, hidden_range, false_flag)


def mutant(theorem: Theorem, random: Random) -> tuple[str, Theorem]:
    """The name of the mutation, and the changed copy."""
    theorem = copy.deepcopy(theorem)
    aimed = MUTATIONS if "potential" in theorem else ()
    mutation = random.choice((*aimed, at_random, at_random, at_random))
    mutation(theorem, random)
    return mutation.__name__, theorem
