"""The arithmetic of MATLAB's matrices, as far as case files use it."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints

Lookup = Callable[[str, Ints | None], Floats]
"""Gives a variable, of which these columns are needed; None for all. Raises a LookupError."""
UNSUPPORTED = (ArithmeticError, LookupError, RecursionError, ValueError)
"""What an expression raises that goes beyond this arithmetic."""

_TOKEN = re.compile(r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?|\w+(?:\.\w+)*|\.[*/^]|\S)")
_RANGE, _SUM, _PRODUCT, _SIGN, _POWER = range(5)
_OPERATORS: dict[str, tuple[int, Any]] = {
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    **dict.fromkeys(("*", ".*"), (_PRODUCT, np.multiply)),
    **dict.fromkeys(("/", "./"), (_PRODUCT, np.divide)),
    **dict.fromkeys(("^", ".^"), (_POWER, np.power)),
}
_FUNCTIONS = {
    name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "acos", "asin", "atan")
}
_MOST_ENTRIES = 10**7


def scalar(number: float) -> Floats:
    return np.full((1, 1), number, dtype=float)


def evaluate(text: str, lookup: Lookup) -> Floats:
    parser = _Parser(text, lookup)
    with np.errstate(all="raise", under="ignore"):
        value = parser.expression()
    parser.expect("")
    return value


def evaluate_row(text: str, lookup: Lookup) -> list[float | str]:
    """One row of a table. A cell that cannot be worked out stays text."""
    with suppress(ValueError):
        return list(map(float, text.replace(",", " ").split()))
    joined = re.sub(r"\s*(\.?[*/^]|:|[+-](?=\s))\s*", r"\1", text)  # 1 - 2 is one cell, and 1 -2 are two
    cells: list[float | str] = []
    for cell in re.findall(r"(?:[^\s,()]|\((?:[^()]|\([^()]*\))*\)|[()])+", joined):
        try:
            (numbers,) = evaluate(cell, lookup).tolist()
            cells += numbers
        except UNSUPPORTED:
            cells.append(cell)
    return cells


def subscripts(text: str, shape: tuple[int, ...], lookup: Lookup) -> tuple[Ints | None, Ints | None]:
    """The rows and columns of `(rows, columns)`, from 0. Each is None if it cannot be worked out."""
    found: list[Ints | None] = [None, None]
    if parts := re.fullmatch(r"\((.*),((?:[^,()\[\]]|\[[^\[\]]*\])*)\)", text, re.DOTALL):
        for axis, part in enumerate(parts.groups()):
            with suppress(*UNSUPPORTED):
                parser = _Parser(f"{part})", lookup)
                places = parser.subscript(shape[axis])
                parser.expect(")")
                parser.expect("")
                found[axis] = places
    return found[0], found[1]


class _Parser:
    """Evaluates as it reads, by precedence climbing. Every value is a matrix."""

    def __init__(self, text: str, lookup: Lookup) -> None:
        self._tokens = [("", ""), *_TOKEN.findall(text.replace("\n", ";"))[::-1]]
        """Each with the space before it. The next comes last."""
        self._lookup = lookup
        self._end: int | None = None
        """What `end` stands for, within a subscript."""

    def _take(self, token: str) -> bool:
        if found := self._tokens[-1][1] == token:
            self._tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self._take(token):
            raise ValueError(f"expected {token!r}")

    def expression(self, least: int = _RANGE, listed: bool = False) -> Floats:
        """Up to an operator that binds less than `least`. Where values are `listed`, `1 -2` are two."""
        value = self._operand(least, listed)
        while (token := self._tokens[-1][1]) in _OPERATORS and _OPERATORS[token][0] >= least:
            level, operation = _OPERATORS[token]
            if listed and level == _SUM and self._tokens[-1][0] and not self._tokens[-2][0]:
                break
            self._tokens.pop()
            other = self.expression(level + 1, listed)
            sizes = {"*": min(value.size, other.size), "/": other.size, "^": value.size * other.size}
            if sizes.get(token, 1) > 1:
                raise ValueError("this is linear algebra")
            value = operation(value, other)
        if least == _RANGE and self._take(":"):
            first, last = value.item(), self.expression(_SUM, listed).item()
            value = _limited(last - first, lambda: first + np.arange(np.floor(last - first) + 1)[None])
        return value

    def _operand(self, least: int, listed: bool) -> Floats:
        token = self._tokens.pop()[1]
        if token in ("+", "-"):
            return float(f"{token}1") * self.expression(max(least, _SIGN), listed)
        if token == "(":
            value = self.expression()
            self.expect(")")
            return value
        if token == "[":
            return self._matrix()
        if token == "end" and self._end is not None:
            return scalar(self._end)
        if not token[:1].isalpha():
            return scalar(float(token))
        if (listed and self._tokens[-1][0]) or not self._take("("):
            return self._lookup(token, None)
        if token in _FUNCTIONS:
            value = _FUNCTIONS[token](self.expression())
        else:
            height, width = self._lookup(token, np.arange(0)).shape
            rows = self.subscript(height)
            self.expect(",")
            columns = self.subscript(width)
            value = self._lookup(token, columns)[np.ix_(rows, columns)]
        self.expect(")")
        return value

    def _matrix(self) -> Floats:
        rows: list[list[Floats]] = [[]]
        while not self._take("]"):
            if self._take(";"):
                rows.append([])
            elif not self._take(","):
                rows[-1].append(self.expression(listed=True))
        blocks = list(filter(None, rows)) or [[np.empty((0, 0))]]
        return _limited(sum(part.size for row in rows for part in row), lambda: np.block(blocks))

    def subscript(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        outer, self._end = self._end, size
        numbers, self._end = self.expression().ravel(order="F"), outer
        if not np.isin(numbers, np.arange(1, size + 1)).all():
            raise IndexError("beyond the matrix")
        return numbers.astype(np.int64) - 1


def _limited(entries: float, make: Callable[[], Floats]) -> Floats:
    if not entries <= _MOST_ENTRIES:
        raise OverflowError("too large")
    return make()
