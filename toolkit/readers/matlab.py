"""Follows a MATLAB script that sets tables of numbers. What it cannot work out, it knows to be unknown."""

import re
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.readers.matlab_values import UNSUPPORTED, evaluate, evaluate_row, scalar, subscripts

_CONTINUED = "\v"
"""White space that stands for the end of a continued line."""
_NO_CODE = re.compile(
    r"""(?m)(?P<block>^[ \t]*%\{[ \t]*$(?s:.*?)^[ \t]*%\}[ \t]*$)|[%#].*|(?P<continued>\.\.\..*\n)"""
    r"""|(?P<text>'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"[^"\n]*")"""
)
_BRACKET, _BRACKET_OR_END = re.compile(r"[()\[\]{}]"), re.compile(r"[()\[\]{};,\n]")
_ASSIGNMENT = re.compile(r"(\[[^\]=]*\]|\w+(?:\.\w+)*+)(.*?)(?<![=<>~!])=(?!=)(.*)", re.DOTALL)
_BLOCK = re.compile(
    r"(if|elseif|else|for|while|switch|case|otherwise|try|catch|end(?:if|for|while)?)\b(.*)", re.S
)
_HARMLESS = re.compile(r"define_constants|clc|format\b.*|(disp|fprintf|warning)\s*\(.*\)", re.DOTALL)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}


class Doubt(NamedTuple):
    """A line that was not carried out, and the columns that it may have changed."""

    line: int
    columns: Container[int] = range(sys.maxsize)


class _Branch(NamedTuple):
    """Of an `if` or another block. None stands for 'perhaps'."""

    runs: bool | None
    earlier_ran: bool | None = False


class Workspace:
    """The variables after a script, by names such as mpc.bus. Raises a ValueError if the script is broken.

    `constants` are sets of named numbers, by the function that returns them in this order. `result` is the
    variable whose fields are wanted.
    """

    def __init__(self, text: str, constants: Mapping[str, Mapping[str, int]], result: str) -> None:
        self.values: dict[str, Floats] = {}
        self.widths: dict[str, list[int]] = {}
        """For each table that was written out, the lengths of its rows."""
        self._result = self._returned = result
        """The script's function may return the `result` under another name."""
        self._doubts: dict[str, list[Doubt]] = {}
        self._constants = constants
        self._given = _CONSTANTS | {name: one for own in constants.values() for name, one in own.items()}
        self._blocks = [_Branch(True)]
        for line, statement in _statements(text):
            if head := re.match(r"(?:end)?function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?", statement):
                if self.values:
                    break
                self._returned = head[1] or result
            else:
                self._run(line, statement)

    def doubt(self, name: str, columns: Sequence[int] | Ints | None) -> Doubt | None:
        """The first line that leaves one of these columns unknown."""
        for doubt in self._doubts.get(name, ()):
            if columns is None or any(int(column) in doubt.columns for column in columns):
                return doubt
        return None

    def _lookup(self, name: str, columns: Ints | None) -> Floats:
        if self.doubt(name, columns):
            raise LookupError(name)
        return self.values[name] if name in self.values else scalar(self._given[name])

    def _forget(self, name: str, doubt: Doubt) -> None:
        """A variable and its fields; all, for an empty name."""
        for own in {name, *self.values}:
            if not name or f"{own}.".startswith(f"{name}."):
                self._doubts.setdefault(own, []).append(doubt)

    def _run(self, line: int, statement: str) -> None:
        runs = {branch.runs for branch in self._blocks}
        if block := _BLOCK.match(statement):
            self._enter(line, block[1], block[2].strip())
        elif False in runs or _HARMLESS.fullmatch(statement):
            pass
        elif statement == "return":
            self._blocks[0] = _Branch(None if None in runs else False)
        elif assignment := _ASSIGNMENT.match(statement):
            target, index, value = map(str.strip, assignment.groups())
            self._assign(line, target, index, value, sure=None not in runs)
        else:  # a script, or a call such as eval or load
            self._forget("", Doubt(line))

    def _enter(self, line: int, keyword: str, rest: str) -> None:
        """Only an `if` on a known number is decided. The body of any other block perhaps runs."""
        earlier: bool | None = False
        if keyword not in ("if", "for", "while", "switch", "try") and len(self._blocks) > 1:
            last = self._blocks.pop()
            ran = {last.runs, last.earlier_ran}
            earlier = True if True in ran else None if None in ran else False
        if keyword.startswith("end"):
            return
        holds = True if keyword == "else" else None
        if keyword in ("if", "elseif") and all(branch.runs for branch in self._blocks):
            with suppress(*UNSUPPORTED):
                holds = bool(evaluate(rest, self._lookup).item())
        if earlier or holds is False:
            self._blocks.append(_Branch(False, earlier))
        else:
            self._blocks.append(_Branch(None if earlier is None else holds, earlier))
        if keyword == "for":
            variable, _, rest = rest.partition("=")
            self._forget(variable.strip("( "), Doubt(line))
        if keyword in ("else", "otherwise", "try") and rest:
            self._run(line, rest)
        elif _ASSIGNMENT.search(rest):  # a statement follows with no comma
            self._forget("", Doubt(line))

    def _assign(self, line: int, target: str, index: str, value: str, sure: bool) -> None:
        if target.partition(".")[0] == self._returned != self._result:
            if value != self._result:
                self._forget(self._result, Doubt(line))
        elif target.startswith("["):
            numbers = list(self._constants.get(value.removesuffix("()"), {}).values())
            for place, name in enumerate(re.findall(r"\w+(?:\.\w+)*|~", target)):
                self._assign(line, name, "", "".join(map(str, numbers[place : place + 1])), sure)
        elif index:
            self._assign_part(line, target, index, value, sure)
        elif sure and re.fullmatch(r"\[[^\[\]]*\]", value) and "." in target and target not in value:
            self._set_table(line, target, value[1:-1])
        else:
            known = None
            with suppress(*UNSUPPORTED):
                known = evaluate(value, self._lookup) if sure else None
            self._forget(target, Doubt(line))
            if known is not None:
                self.values[target], self._doubts[target], self.widths[target] = known, [], []

    def _set_table(self, line: int, name: str, body: str) -> None:
        """Short rows are filled with NaN."""
        rows, doubts = [], []
        for content in body.split("\n"):
            for row in filter(None, (evaluate_row(one, self._lookup) for one in content.split(";"))):
                if words := [place for place, cell in enumerate(row) if isinstance(cell, str)]:
                    doubts.append(Doubt(line, range(words[0], sys.maxsize)))  # it may stand for several cells
                rows.append([np.nan if isinstance(cell, str) else cell for cell in row] if words else row)
            line += 1 + content.count(_CONTINUED)
        width = max(map(len, rows), default=0)
        self.values[name] = np.array([row + [np.nan] * (width - len(row)) for row in rows], float, ndmin=2)
        self._doubts[name], self.widths[name] = doubts, list(map(len, rows))

    def _assign_part(self, line: int, name: str, index: str, value: str, sure: bool) -> None:
        rows = columns = None
        if name in self.values:
            rows, columns = subscripts(index, self.values[name].shape, self._lookup)
        deletes = value.replace(" ", "") == "[]"
        with suppress(*UNSUPPORTED):
            if sure and rows is not None and columns is not None:
                table = self.values[name].copy()
                if not deletes:
                    table[np.ix_(rows, columns)] = _fitted(
                        evaluate(value, self._lookup), len(rows), len(columns)
                    )
                    self.values[name] = table
                    return
                if len(set(columns)) == table.shape[1]:
                    self.values[name] = np.delete(table, rows, axis=0)
                    return
        self._forget(name, Doubt(line) if deletes or columns is None else Doubt(line, set(columns)))


def _fitted(value: Floats, height: int, width: int) -> Floats:
    """A row may fill a column, and a number anything."""
    if value.size > 1 and np.squeeze(value).shape != tuple(size for size in (height, width) if size != 1):
        raise ValueError("the sizes differ")
    return value if value.size == 1 else value.reshape(height, width)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with its line, and without comments or the content of strings."""

    def blank(match: re.Match[str]) -> str:
        return {"continued": _CONTINUED, "text": "''"}.get(match.lastgroup or "", "\n" * match[0].count("\n"))

    code = _NO_CODE.sub(blank, text.replace("\xa0", " ").replace(_CONTINUED, " ") + "\n")
    line, start, place, depth = 1, 0, 0, 0
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, place):
        place = mark.end()
        if mark[0] in "()[]{}":
            depth = max(0, depth + (1 if mark[0] in "([{" else -1))
            continue
        if statement := code[start : mark.start()].strip():
            yield line, statement
        line += code.count("\n", start, place) + code.count(_CONTINUED, start, place)
        start = place
    if depth:
        raise ValueError(f"a bracket of the statement in line {line} is not closed")
