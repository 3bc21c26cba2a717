"""The sum of the agents' costs, as a function of the point that they are to agree on."""

import numpy as np

from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.protocol.arrays import GRAIN, Floats, Ints

_HESSIAN_CELLS = 10_000_000
"""Numbers in the agents' Hessians that are held at one time."""


def some_agents(objective: Objective, numbers: Ints) -> Objective:
    if np.array_equal(numbers, np.arange(len(objective.start()))):
        return objective
    return Objective.from_cost(objective.to_cost().take(numbers))


class Summed:
    """The smooth part of the summed cost as a function of w, where the agents' rows are span·w.

    With no objective, or one that has no smooth part, it is zero.
    """

    def __init__(self, objective: Objective | None, span: Floats) -> None:
        self.span = span
        self._smooth = None if objective is None else cost_of(objective).smooth
        self.exact_hessian = self._smooth is not None and self._smooth.exact_hessian
        self.flatness = 1e-14 if self.exact_hessian else 1e-10
        """The least curvature that its Hessian resolves. One from differences has fewer digits."""
        self._parts: list[tuple[Ints, Objective | None]] = [(np.arange(len(span)), None)]
        if objective is not None and self._smooth is not None:
            size, dimension = objective.start().shape
            groups = np.array_split(np.arange(size), min(size, 1 + size * dimension**2 // _HESSIAN_CELLS))
            self._parts = [(group, some_agents(objective, group)) for group in groups]
        self._latest: tuple[bytes, Floats] | None = None

    def rows(self, w: Floats) -> Floats:
        return self.span @ w.reshape(self.span.shape[1], -1)

    def total(self, rows: Floats) -> Floats:
        """From a slope for each agent to the slope in w."""
        return (self.span.T @ rows).ravel()

    def gradient(self, w: Floats) -> Floats:
        return self.total(self._slopes(w))

    def _slopes(self, w: Floats) -> Floats:
        """Each agent's. The noise is mostly asked for where the gradient has just been."""
        if self._latest is None or self._latest[0] != w.tobytes():
            x = self.rows(w)
            self._latest = w.tobytes(), 0 * x if self._smooth is None else self._smooth.gradient(x)
        return self._latest[1]

    def noise(self, w: Floats, hessian: Floats) -> Floats:
        """The rounding of the gradient, from that of its terms and of w itself."""
        terms = np.abs(self.span).T @ np.abs(self._slopes(w))
        noise: Floats = GRAIN * (terms.ravel() + np.abs(hessian) @ np.abs(w))
        if self._smooth is not None and self._smooth.gradient_error is not None:
            noise = noise + (np.abs(self.span).T @ self._smooth.gradient_error(self.rows(w))).ravel()
        return noise

    def hessian(self, w: Floats, extra: Floats | None = None) -> Floats:
        """`extra` is added to the diagonal of each agent's."""
        x, hessian = self.rows(w), np.zeros((len(w), len(w)))
        for group, part in self._parts:
            span = self.span[group]
            each = np.zeros((*x.shape, x.shape[1])) if part is None else part.second_derivative(x[group])
            if extra is not None:
                each = each + extra[group][:, :, None] * np.eye(x.shape[1])
            pairs = span[:, :, None] * span[:, None, :]
            hessian += np.tensordot(pairs, each, (0, 0)).transpose(0, 2, 1, 3).reshape(hessian.shape)
        return hessian
