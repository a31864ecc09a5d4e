"""Tables of numbers, words and formulas, as LaTeX, as CSV and for the terminal."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

from reports.printers.latex import Latex
from reports.printers.notation import Formula
from reports.printers.plain import Plain
from reports.printers.printable import printable

DIGITS = 7
_COLUMN_GAP = 1.0
_FONT_SIZES = (
    (r"\normalsize", 1.0),
    (r"\small", 0.92),
    (r"\footnotesize", 0.85),
    (r"\scriptsize", 0.78),
)
_WIDEST_CELL = 0.45
_ROWS_KEPT_TOGETHER = 16


@dataclass(frozen=True)
class Math:
    formula: Formula


@dataclass(frozen=True)
class DirectedNumber:
    """A number that stays a valid bound when it is shown with few digits."""

    value: Fraction | float
    is_upper: bool
    digits: int = DIGITS


Cell = Math | DirectedNumber | str | int | float | None


def in_words(word: str) -> str:
    """A word of the JSON as a report prints it."""
    return {"global_certified": "certified global"}.get(word, word)


def shown(number: DirectedNumber | float, digits: int | None = None) -> str:
    digits = digits or (number.digits if isinstance(number, DirectedNumber) else DIGITS)
    value, rounding = (
        number.value if isinstance(number, DirectedNumber) else number,
        ROUND_HALF_EVEN,
    )
    if isinstance(number, DirectedNumber):
        rounding = ROUND_CEILING if number.is_upper else ROUND_FLOOR
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    exact = Fraction(value)
    rounded = Context(digits, rounding).divide(Decimal(exact.numerator), Decimal(exact.denominator))
    return f"{rounded.normalize():{'f' if -4 <= rounded.adjusted() < 7 else 'e'}}".replace("+", "")


def latex_number(number: DirectedNumber | float) -> str:
    """Without dollar signs."""
    mantissa, _, exponent = shown(number).partition("e")
    power = f"10^{{{exponent}}}"
    return mantissa if not exponent else power if mantissa == "1" else rf"{mantissa}\times{power}"


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]

    def _grid(self) -> list[list[Cell]]:
        size = len(self.header)
        return [[*row, *[None] * (size - len(row))] for row in (self.header, *self.rows)]

    def csv(self) -> str:
        file = io.StringIO()
        csv.writer(file, lineterminator="\n").writerows(map(_csv_cell, r) for r in self._grid())
        return file.getvalue()

    def text(self, plain: Plain) -> str:
        def cell(value: Cell) -> str:
            if isinstance(value, Math):
                return plain.inline(value.formula)
            if isinstance(value, DirectedNumber | float):
                return shown(value)
            if isinstance(value, bool):
                return "yes" if value else "no"
            return "" if value is None else plain.text(str(value))

        grid = [[*map(cell, row)] for row in self._grid()]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        return "\n".join(("    " + "  ".join(map(str.ljust, r, widths))).rstrip() for r in grid)

    def latex(self, latex: Latex, caption: str) -> str:
        """Columns that do not fit go on in a further block, which repeats the first column."""
        grid = [[_latex_cell(value, latex) for value in row] for row in self._grid()]
        for _ in range(2):
            natural = [max(size for _, size in column) for column in zip(*grid, strict=True)]
            needed = sum(natural) + _COLUMN_GAP * (len(natural) - 1)
            if needed > latex.room:
                grid[0] = [_on_two_lines(value, latex) for value in self.header]
        size, scale = next((s for s in _FONT_SIZES if needed * s[1] <= latex.room), _FONT_SIZES[-2])
        room, widths = latex.room / scale, list(natural)
        if needed > room:
            widths = [min(width, _WIDEST_CELL * room) for width in natural]
        blocks = [[0]]
        for column in range(1, len(widths)):
            if sum(widths[c] + _COLUMN_GAP for c in (*blocks[-1], column)) > room + _COLUMN_GAP:
                blocks.append([0])
            blocks[-1].append(column)
        written: list[str] = []
        ending = r" \\*" if len(grid) <= _ROWS_KEPT_TOGETHER else r" \\"
        for block in blocks:
            layout = "".join(
                "l" if widths[c] == natural[c] else f"P{{{widths[c]:.1f}em}}" for c in block
            )
            head, *rows = (
                " & ".join(row[c][0] for c in block) + ending
                for n, row in enumerate(grid)
                if n == 0 or len(block) == 1 or any(row[c][0] for c in block[1:])
            )
            written.append(
                "\n".join(
                    [
                        r"\addtocounter{table}{-1}" * bool(written)
                        + rf"\begin{{longtable}}{{@{{}}{layout}@{{}}}}",
                        *([] if written else [rf"\caption{{{caption}}} \\"]),
                        rf"\toprule {head} \midrule \endfirsthead",
                        rf"\toprule {head} \midrule \endhead \bottomrule \endfoot",
                        *rows,
                        r"\end{longtable}",
                    ]
                )
            )
        start = rf"\par{{{size}\setlength{{\tabcolsep}}{{{_COLUMN_GAP / 2}em}}"
        return "\n".join(["", start, *written, "}", ""])


def _latex_cell(value: Cell, latex: Latex) -> tuple[str, float]:
    """The cell and its width in em."""
    if isinstance(value, Math):
        return latex.inline(value.formula), latex.width(value.formula, inline=True)
    if value is None or isinstance(value, bool):
        value = {None: "", True: "yes", False: "no"}[value]
    if isinstance(value, str):
        value = in_words(value)
        return latex.text(value), sum(map(_letter_width, value))
    written = str(value) if isinstance(value, int) else latex_number(value)
    size = 0.5 * len(shown(value)) + 2.2 * ("^" in written) + 0.3 * written.count("-")
    return f"${written}$", size


def _on_two_lines(head: Cell, latex: Latex) -> tuple[str, float]:
    if not (isinstance(head, str) and " " in head):
        return _latex_cell(head, latex)
    (top, wide), (bottom, wider) = (_latex_cell(part, latex) for part in head.rsplit(" ", 1))
    return rf"\shortstack[l]{{{top}\\{{}}{bottom}}}", max(wide, wider)


def _letter_width(letter: str) -> float:
    if not letter.isascii() or letter in "MW":
        return 1.1
    return (
        0.35 if letter in "fijlrt .,;:()" else 0.84 if letter.isupper() or letter in "mw%" else 0.53
    )


def _csv_cell(value: Cell) -> str:
    if isinstance(value, DirectedNumber):
        return shown(value, 17)
    if value is None or isinstance(value, int | float):
        return "" if value is None else str(value)
    text = printable(str(value.formula) if isinstance(value, Math) else value)
    # A spreadsheet would run text that starts like one of its formulas.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
