"""A MATPOWER .m file as data: each statement is applied, known to be harmless, or refused by line."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.limits import MAX_CELLS, MAX_ROWS, LimitError, check_count
from .columns import CONSTANTS_BY_FUNCTION
from .expressions import Calculator, RowError, read_matrix

# PowerModelsACDC has two names for each table of a DC grid.
DC_FIELDS = {"convdc": "dcconv", "busdc": "dcbus", "branchdc": "dcbranch"}
# Of PowerModels and of MATPOWER's three-phase cases. They carry power, and are not read.
REFUSED_FIELDS = ("storage", "switch", "buslink", "load3p", "gen3p")
CASE_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")
NUMERIC_FIELDS = (*CASE_FIELDS, *DC_FIELDS, *DC_FIELDS.values(), *REFUSED_FIELDS)
TEXT_FIELDS = ("bus_name", "gen_name", "gentype", "genfuel")
MAX_STATEMENTS = 100_000


BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
NOT_CODE = re.compile(r"""'(?<![\w\])}.']')[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*(?:""[^"\n]*)*"|[%#][^\n]*|\.\.\.[^\n]*\n""")
BRACKET = re.compile(r"[\[\](){}]")
BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
STATEMENT_START = re.compile(r"[^\s;,]")
ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*([({][^=]*)?=(?!=)\s*")
HARMLESS = re.compile(r"(clc|format|disp|fprintf|warning)\b[^=]*$")
# Continued lines are joined with this blank, so that line numbers can still be counted.
JOIN = "\f"


def read_script(text: str) -> tuple[dict[str, Any], list[str]]:
    """The case's fields, and notes on the statements that changed them. A field of texts is a list of rows.

    One that is not read is None.
    """
    script = _Script(text)
    if not re.search(r"\bbus\b", script.code):
        raise InputError("it has no mpc.bus, so it is not a MATPOWER case.")
    script.run()
    prefix = f"{script.struct}." if f"{script.struct}.bus" in script.variables else ""
    fields: dict[str, Any] = {
        name: script.variables[prefix + name] for name in NUMERIC_FIELDS if prefix + name in script.variables
    }
    notes = []
    if script.edits:
        lines = ", ".join(str(script.line(offset)) for offset in script.edits[:8])
        notes.append(f"Applied {len(script.edits)} statements that change the tables (line {lines}).")
    return dict.fromkeys(script.others) | fields | script.texts, notes


def read_matrix_script(text: str, name: str) -> np.ndarray | None:
    """The matrix that a function returns, or else the variable `name`. None if the file sets no such matrix."""
    script = _Script(text, result=name)
    script.run()
    return script.variables.get(script.result)


class _Block(NamedTuple):
    """An open "if"."""

    runs: bool  # its present branch
    has_run: bool  # that branch, or an earlier one


class _Script:
    def __init__(self, text: str, result: str = "") -> None:
        """With a `result`, the file gives that matrix and not a case."""
        self.result = result
        self.strings: list[str] = []
        self.code = NOT_CODE.sub(self._set_aside, _without_block_comments(text.replace(JOIN, " ")))
        self.variables: dict[str, np.ndarray] = {}
        self.texts: dict[str, list[list[str]]] = {}
        self.others: list[str] = []  # the fields that are not read
        self.struct = "mpc"
        self.edits: list[int] = []
        self.blocks: list[_Block] = []

    def _set_aside(self, found: re.Match[str]) -> str:
        first = found.group()[0]
        if first not in "'\"":
            return JOIN if first == "." else ""
        check_count(len(self.strings), 4 * MAX_ROWS, "texts")
        self.strings.append(found.group()[1:-1].replace(first * 2, first))
        return f"${len(self.strings) - 1}$"

    def line(self, offset: int) -> int:
        return self.code.count("\n", 0, offset) + self.code.count(JOIN, 0, offset) + 1

    @np.errstate(all="ignore")
    def run(self) -> None:
        for count, (offset, statement) in enumerate(self._statements()):
            check_count(count, MAX_STATEMENTS, "statements")
            word = re.split(r"\W", statement[:20], maxsplit=1)[0]
            if word == "function" and self.variables:  # a second function, which nothing calls
                break
            if statement == "return" and self._is_running():
                return
            try:
                self._step(offset, word, statement)
            except RowError as error:
                line = self.line(offset + statement.find("[") + 1 + error.offset)
                raise InputError(f"line {line}: {error}.") from None
            except LimitError:
                raise
            except InputError as error:
                shown = re.sub(r"\$\d+\$", "'…'", " ".join(statement[:60].split()))
                raise InputError(
                    f'line {self.line(offset)}: "{shown}" cannot be applied: {error}. Files are never '
                    "executed. Load the case in MATLAB or Octave and write it out with savecase."
                ) from None
        if self.blocks:
            raise InputError("an 'if' has no 'end': the file may be cut short.")

    def _is_running(self) -> bool:
        return not self.blocks or self.blocks[-1].runs

    def _step(self, offset: int, word: str, statement: str) -> None:
        running = self._is_running()
        condition = statement.removeprefix(word)
        if word == "function":
            output = re.match(r"function\s+\[?\s*(\w+)\s*\]?\s*=", statement)
            if output and self.result:
                self.result = output.group(1)
            elif output:
                self.struct = output.group(1)
        elif word in ("if", "for", "while", "switch", "try") and not running:
            self.blocks.append(_Block(runs=False, has_run=True))
        elif word == "if":
            holds = bool(self._value(condition).all())
            self.blocks.append(_Block(runs=holds, has_run=holds))
        elif word in ("else", "elseif") and self.blocks:
            if word == "else" and condition:
                raise InputError("a statement on the line of 'else' is not understood")
            has_run = self.blocks[-1].has_run
            holds = not has_run and (word == "else" or bool(self._value(condition).all()))
            self.blocks[-1] = _Block(runs=holds, has_run=holds or has_run)
        elif statement in ("end", "endif", "endfor", "endwhile", "endfunction"):
            if self.blocks:
                self.blocks.pop()
        elif running:
            self._apply(offset, statement)

    def _statements(self) -> Iterator[tuple[int, str]]:
        position = 0
        while first := STATEMENT_START.search(self.code, position):
            start = position = first.start()
            depth = 0
            while found := (BRACKET if depth else BRACKET_OR_END).search(self.code, position):
                if found.group() in ";,\n":
                    break
                depth += 1 if found.group() in "[({" else -1
                position = found.end()
                if not 0 <= depth <= 100:
                    raise InputError(f"line {self.line(position)}: the brackets do not match.")
            if depth:
                raise InputError(f"line {self.line(start)}: a bracket is never closed; the file may be cut short.")
            position = found.start() if found else len(self.code)
            yield start, self.code[start:position].rstrip()

    def _value(self, text: str) -> np.ndarray:
        return Calculator(self.variables, text).value()

    def _apply(self, offset: int, statement: str) -> None:
        if columns := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?", statement):
            names = re.findall(r"[\w~]+", columns.group(1))
            self._define(dict(zip(names, CONSTANTS_BY_FUNCTION.get(columns.group(2), {}).values(), strict=False)))
        elif statement == "define_constants":
            for numbers in CONSTANTS_BY_FUNCTION.values():
                self._define(numbers)
        elif assignment := ASSIGNMENT.match(statement):
            self._assign(offset, assignment.group(1), assignment.group(2), statement[assignment.end() :])
        elif not HARMLESS.match(statement) and not (statement.startswith("clear") and not self.variables):
            raise InputError("it may change the case")

    def _define(self, numbers: dict[str, int]) -> None:
        self.variables |= {name: np.array([[float(number)]]) for name, number in numbers.items()}

    def _assign(self, offset: int, name: str, subscripts: str | None, text: str) -> None:
        owner, _, field = name.partition(".")
        if name == self.struct:
            has_fields = any(f"{name}.{field}" in self.variables for field in NUMERIC_FIELDS)
            is_empty_struct = re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", text)
            if has_fields or not is_empty_struct:
                raise InputError("it changes the whole case")
        elif owner == self.struct and field in TEXT_FIELDS and not subscripts:
            rows = map(self._strings_in, re.split(r"[;\n]", text))
            self.texts[field] = [row for row in rows if row]
        elif owner != self.struct or field in NUMERIC_FIELDS:
            try:
                self._store(offset, name, subscripts, text)
            except InputError:
                if (
                    owner == self.struct
                    or name in (*CASE_FIELDS, self.result)
                    or re.search(r"\b(eval|load|assignin)", text)
                ):
                    raise
                # A helper variable matters only if it is used later, and that statement is then refused.
                self.variables.pop(name, None)
        else:
            self.others.append(field.partition(".")[0])

    def _strings_in(self, text: str) -> list[str]:
        numbers = map(int, re.findall(r"\$(\d{1,9})\$", text))
        return [self.strings[number].strip() for number in numbers if number < len(self.strings)]

    def _store(self, offset: int, name: str, subscripts: str | None, text: str) -> None:
        literal = text.startswith("[") and text.find("]") == len(text) - 1
        is_bus = name in ("bus", f"{self.struct}.bus")
        value = read_matrix(text[1:-1], self.variables, is_bus) if literal else self._value(text)
        if name in self.variables and name.startswith(f"{self.struct}."):
            self.edits.append(offset)
        if not subscripts:
            check_count(sum(kept.size for kept in self.variables.values() if kept.size > 1), 2 * MAX_CELLS, "cells")
            self.variables[name] = value.copy()
            return
        if name not in self.variables:
            raise InputError(f"{name} is not set yet")
        matrix = self.variables[name]
        rows, columns = Calculator(self.variables, subscripts).place(matrix)
        shape = (rows.size, columns.size)
        is_turned_vector = 1 in shape and value.T.shape == shape
        if value.size == 1 or value.shape == shape or is_turned_vector:
            matrix[rows, columns] = value if value.size == 1 else value.reshape(shape)
        elif not value.size and columns.size == matrix.shape[1]:
            self.variables[name] = np.delete(matrix, rows.ravel(), axis=0)
        else:
            raise InputError("the two sides differ in size")


def _without_block_comments(text: str) -> str:
    kept = []
    position = depth = 0
    for mark in BLOCK_MARK.finditer(text):
        if mark.group(1) == "{":
            if not depth:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        raise InputError(f"line {text.count(chr(10), 0, position) + 1}: this %{{ comment is never closed.")
    return "".join([*kept, text[position:]])
