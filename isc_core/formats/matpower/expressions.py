"""The arithmetic that MATPOWER case files use. Nothing here can call out of this module."""

import csv
import io
import re

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.limits import MAX_CELLS, MAX_ROWS, check_count
from ..content import check_rows

FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")}
FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
# How strongly each kind of operator binds.
RANGE, SUM, PRODUCT, SIGN, POWER = range(1, 6)
STRENGTHS = {"+": SUM, "-": SUM, "*": PRODUCT, ".*": PRODUCT, "/": PRODUCT, "./": PRODUCT, "^": POWER, ".^": POWER}
OPERATIONS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
# Far beyond any real case, and low enough that a damaged file is refused at once.
MAX_DEPTH = 40
MAX_ROW_LENGTH = 20_000

TOKEN = re.compile(
    r"\s*((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\[[^\[\]]*\]|\.[*/^]|\S)"
)
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
ROW = re.compile(r"[^;\n\s,][^;\n]*")
# In a matrix, "1 -2" is two cells, while "1 - 2" and "50 / 3" are one.
SPACED_OPERATOR = re.compile(r" ?(\.?[*/^]) ?| ?([-+]) |(\() | (\))")


class RowError(InputError):
    """An error in one row of a matrix; `offset` is where that row starts in the matrix's text."""

    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset


class Calculator:
    """Evaluates an expression over `variables`, all of which are two-dimensional arrays."""

    def __init__(self, variables: dict[str, np.ndarray], text: str, depth: int = 0) -> None:
        if len(text) > MAX_ROW_LENGTH:
            raise InputError("the expression is too long")
        self.variables = variables
        self.depth = depth
        self.tokens = TOKEN.findall(text)[::-1]  # a stack, with the next on top
        self.end = 0  # what "end" stands for, inside a subscript

    def value(self) -> np.ndarray:
        result = self._expression(0)
        self._expect("")
        return result

    def place(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cells of `matrix` that the text "(rows, columns)" picks."""
        result = self._subscripts(matrix)
        self._expect("")
        return result

    def _next(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def _expect(self, token: str) -> None:
        if self._next() != token:
            raise InputError(f"{self._next()[:30]!r} is not understood" if self.tokens else "it is cut short")
        if token:
            self.tokens.pop()

    def _expression(self, strength: int) -> np.ndarray:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError("the expression is nested too deeply")
        left = self._operand()
        while True:
            operator = self._next()
            if operator == ":" and strength < RANGE:
                self.tokens.pop()
                left = _span(left, self._expression(RANGE))
                if self._next() == ":":
                    raise InputError("a range with a step is not understood")
            elif operator in STRENGTHS and STRENGTHS[operator] > strength:
                self.tokens.pop()
                left = _apply(operator, left, self._expression(STRENGTHS[operator]))
            else:
                self.depth -= 1
                return left

    def _operand(self) -> np.ndarray:
        token = self._next()
        if token in ("+", "-"):
            self.tokens.pop()
            return self._expression(SIGN) * (-1 if token == "-" else 1)
        if token == "(" or (token in FUNCTIONS and token not in self.variables):
            function = np.asarray if token == "(" else FUNCTIONS[self.tokens.pop()]
            self._expect("(")
            inner = self._expression(0)
            self._expect(")")
            return function(inner)
        if token in self.variables:
            matrix = self.variables[self.tokens.pop()]
            return matrix[self._subscripts(matrix)] if self._next() == "(" else matrix
        if len(token) > 1 and token[0] == "[":
            return read_matrix(self.tokens.pop()[1:-1], self.variables, depth=self.depth)
        if token in CONSTANTS or (token == "end" and self.end):
            return np.array([[CONSTANTS.get(self.tokens.pop(), self.end)]], dtype=float)
        if not re.match(r"\.?[0-9]", token):
            self._expect("a value")
        return np.array([[float(self.tokens.pop().lower().replace("d", "e"))]])

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        picks = []
        outer_end = self.end
        for size, opening in zip(matrix.shape, "(,", strict=True):
            self._expect(opening)
            self.end = size
            if self._next() == ":":
                self.tokens.pop()
                picks.append(np.arange(size))
                continue
            chosen = self._expression(0).ravel()
            if not ((chosen >= 1) & (chosen <= size) & (chosen == np.round(chosen))).all():
                raise InputError(f"an index is outside the matrix, which is {matrix.shape[0]}×{matrix.shape[1]}")
            picks.append(chosen.astype(int) - 1)
        self._expect(")")
        self.end = outer_end
        check_count(len(picks[0]) * len(picks[1]), MAX_CELLS, "cells")
        return np.ix_(*picks)


def _span(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    if first.size != 1 or last.size != 1 or not abs(last.item() - first.item()) <= MAX_ROWS:
        raise InputError("the range is not understood")
    return first + np.arange(np.floor(last.item() - first.item()) + 1)[None, :]


def _apply(operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Cell by cell. Matrix algebra is refused."""
    has_scalar = left.size == 1 or right.size == 1
    by_cell = {"*": has_scalar, "/": right.size == 1, "^": left.size == 1 and right.size == 1}
    if not by_cell.get(operator, has_scalar or left.shape == right.shape):
        raise InputError(f"{operator!r} between these matrices is not understood")
    return OPERATIONS[operator.removeprefix(".")](left, right)


def read_matrix(body: str, variables: dict[str, np.ndarray], buses: bool = False, depth: int = 0) -> np.ndarray:
    """The numbers between a matrix's brackets."""
    if (plain := _plain_matrix(body, variables)) is not None:
        check_rows(len(plain), buses, "rows in a table")
        return plain
    rows: list[np.ndarray] = []
    for found in ROW.finditer(body):
        check_rows(len(rows) + 1, buses, "rows in a table")
        try:
            if found.end() - found.start() > MAX_ROW_LENGTH:
                raise InputError("the row is too long")
            rows.append(_read_row(found.group().replace(",", " , "), variables, depth))
            check_count(len(rows) * len(rows[0]), MAX_CELLS, "cells")
            if len(rows[-1]) != len(rows[0]):
                raise InputError(f"this row has {len(rows[-1])} values and the first row has {len(rows[0])}")
        except InputError as error:
            raise RowError(str(error), found.start()) from None
    return np.array(rows) if rows else np.empty((0, 0))


def _plain_matrix(body: str, variables: dict[str, np.ndarray]) -> np.ndarray | None:
    """A quick way for a long change table, whose cells are numbers and named constants. None for anything else."""
    if "CT_" not in body[:1000] or "," in body or len(body) > 4 * MAX_CELLS:
        return None
    try:
        text = io.StringIO(body.replace(";", "\n"))
        cells = pd.read_csv(text, sep=r"\s+", header=None, na_filter=False, quoting=csv.QUOTE_NONE, dtype="category")
    except ValueError:
        return None
    values = {}
    for cell in {cell for _, column in cells.items() for cell in column.cat.categories}:
        if cell in variables and variables[cell].size == 1:
            values[cell] = variables[cell].item()
        elif PLAIN_NUMBER.fullmatch(cell):
            values[cell] = float(cell)
        else:
            return None
    return np.column_stack([column.map(values).to_numpy(float) for _, column in cells.items()])


def _read_row(row: str, variables: dict[str, np.ndarray], depth: int) -> np.ndarray:
    try:
        if "_" not in row:
            return np.array([float(cell) for cell in row.split() if cell != ","])
    except ValueError:
        pass
    cells = []
    pending = ""
    for part in SPACED_OPERATOR.sub(lambda found: found.group().strip(), " ".join(row.split())).split():
        pending += part
        if pending.count("(") <= pending.count(")"):
            cells.append(pending)
            pending = ""
    values = [Calculator(variables, cell, depth).value() for cell in [*cells, pending] if cell not in ("", ",")]
    if any(len(value) != 1 for value in values):
        raise InputError("a matrix inside a matrix is not understood")
    check_count(sum(value.size for value in values), MAX_ROWS, "values in a row")
    return np.concatenate([value.ravel() for value in values])
