"""Units in which a conic program's numbers are near 1, whatever units it was stated in.

They come from a symmetric scaling of the optimality conditions' matrix, bordered by the data:

    ⎡ P   Aᵀ  q ⎤
    ⎢ A   0   b ⎥
    ⎣ qᵀ  bᵀ  0 ⎦

Least squares on the entries' logarithms (Curtis and Reid) has the same result in any units. Ruiz's iteration
has not, but ignores negligible entries, and so goes on from there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tickmesh.nodes.solvers.conic_form import PrimalDual, Program
from tickmesh.protocol.arrays import Floats, Ints, Mask

_ALIKE = 16.0
"""Units within this factor of each other serve equally well."""
_SLACK_WEIGHT = 1e-3
"""In the least squares, of a bound that zero meets. It may be far too loose to say anything of the answer."""
_FAINTLY, _DUST = 1e-3, 24
"""The border's weight while its negligible entries are sought, and the bits by which those are too small."""
_RIDGE = 1e-9
_MOST_SWEEPS = 30


class Units(NamedTuple):
    """Of a program's variables, its multipliers and its cost. Powers of two, so that scaling is exact."""

    u: Floats
    y: Floats
    cost: float

    def program(self, program: Program) -> Program:
        columns, rows = sparse.diags_array(self.u), sparse.diags_array(self.y / self.cost)
        q, b = self.data(program.q, program.b)
        return replace(
            program, p=columns @ program.p @ columns / self.cost, q=q, a=rows @ program.a @ columns, b=b
        )

    def data(self, q: Floats, b: Floats) -> tuple[Floats, Floats]:
        return q * (self.u / self.cost), b * (self.y / self.cost)

    def scaled(self, point: PrimalDual) -> PrimalDual:
        return PrimalDual(point.u / self.u, point.y / self.y, point.exact)

    def unscaled(self, point: PrimalDual) -> PrimalDual:
        return PrimalDual(point.u * self.u, point.y * self.y, point.exact)

    def resembles(self, other: "Units") -> bool:
        ratios = np.concatenate([self.u / other.u, self.y / other.y, [self.cost / other.cost]])
        return bool(ratios.min() >= 1 / _ALIKE and ratios.max() <= _ALIKE)


class Equilibrator:
    """Each variable has a unit of its own. So has each linear constraint, but a cone's rows share one."""

    def __init__(self, program: Program) -> None:
        kinds = np.repeat([cone.kind for cone in program.cones], [cone.size for cone in program.cones])
        self._inequalities = kinds == "NonnegativeConeT"
        new = np.append(self._inequalities | (kinds == "ZeroConeT"), True)
        new[np.cumsum([0, *(cone.size for cone in program.cones)])] = True
        self._width = len(program.q)
        self._groups = np.append(np.arange(self._width), self._width - 1 + np.cumsum(new[:-1]))
        """For each variable and each row, the place of its unit."""
        self._count = int(self._groups[-1]) + 1
        self._matrix = abs(sparse.block_array([[program.p, program.a.T], [program.a, None]], format="csr"))
        self._matrix.eliminate_zeros()
        cells = self._matrix.tocoo()
        self._rows, self._columns = self._groups[cells.row], self._groups[cells.col]
        self._logs = np.log2(cells.data)

    def from_data(self, q: Floats, b: Floats) -> Units:
        logs, _ = self._least_squares(q, b)
        return self._ruiz(logs[:-1], self._greatest(np.abs(np.append(q, b))), -2 * logs[-1])

    def weights(self, q: Floats, b: Floats) -> PrimalDual:
        """For each variable and multiplier, the cost's unit over the square of its own: a curvature that is
        normal for it. That is 0 where the data leave the units open."""
        logs, determined = self._least_squares(q, b)
        weights = np.where(determined, np.exp2(-2 * logs), 0.0)[self._groups]
        return PrimalDual(weights[: self._width], weights[self._width :], False)

    def from_point(self, point: PrimalDual, q: Floats, b: Floats, last: Units) -> Units:
        """Units in which this point, and each term of the conditions there, is at most 1."""
        sizes = np.abs(np.append(point.u, point.y))
        terms = self._greatest(self._matrix @ sizes + np.abs(np.append(q, b)))
        sizes = self._greatest(sizes)
        if not np.isfinite(cost := (sizes + terms).max()):
            return last
        logs = self._greatest(np.append(last.u, last.y)) - np.log2(last.cost) / 2
        return self._ruiz(np.maximum(logs, sizes - cost / 2), terms, cost)

    def _greatest(self, sizes: Floats) -> Floats:
        """The logarithm of each group's greatest."""
        greatest = np.zeros(self._count)
        np.maximum.at(greatest, self._groups, sizes)
        with np.errstate(divide="ignore"):
            return np.log2(greatest)

    def _least_squares(self, q: Floats, b: Floats) -> tuple[Floats, Mask]:
        """The logarithms of the scaling, with the border's last; and which of them the data determine.

        An entry that is zero but for rounding would pull all units its way. It shows in the units that the
        matrix asks for, and is left out.
        """
        border = np.abs(np.append(q, b))
        given = np.flatnonzero(border)
        slack = np.append(np.zeros(len(q), dtype=bool), self._inequalities & (b > 0))[given]
        groups, logs, weights = self._groups[given], np.log2(border[given]), np.where(slack, _SLACK_WEIGHT, 1)
        if slack.all():
            return self._fitted(groups, logs, weights)
        scaled = logs + self._fitted(groups, logs, _FAINTLY * weights)[0][groups]
        kept = scaled > np.quantile(scaled[~slack], 0.9) - _DUST
        return self._fitted(groups[kept], logs[kept], weights[kept])

    def _fitted(self, groups: Ints, logs: Floats, weights: Floats) -> tuple[Floats, Mask]:
        """To the matrix, and to these entries of the border."""
        size, ends = self._count + 1, (groups, np.full(len(groups), self._count))
        rows, columns = np.concatenate([self._rows, *ends]), np.concatenate([self._columns, *ends[::-1]])
        logs = np.concatenate([self._logs, logs, logs])
        weights = np.concatenate([np.ones(len(self._logs)), weights, weights])
        diagonal, places = np.bincount(rows, weights, size) + _RIDGE, np.arange(size)
        normal = sparse.csc_array(
            (np.append(weights, diagonal), (np.append(rows, places), np.append(columns, places)))
        )
        # What only the ridge determines follows it when its centre is moved.
        sides = np.column_stack([-np.bincount(rows, weights * logs, size), _RIDGE * (places < self._width)])
        found, moved = splu(normal).solve(sides).T
        return found, np.abs(moved) < 1e-3

    def _ruiz(self, logs: Floats, border: Floats, cost: float) -> Units:
        """Brings each row's greatest entry to 1. All arguments are logarithms."""
        cost = 2 * round(cost / 2)
        border = border - cost / 2
        logs = np.minimum(logs, -border)
        for _ in range(_MOST_SWEEPS):
            greatest = border.copy()
            np.maximum.at(greatest, self._rows, self._logs + logs[self._columns])
            excess = np.where(np.isfinite(greatest), greatest + logs, 0)
            logs = logs - excess / 2
            if np.abs(excess).max() < 1:
                break
        units = np.exp2(np.round(logs + cost / 2))[self._groups]
        return Units(units[: self._width], units[self._width :], float(np.exp2(cost)))
