"""A linear model whose rows are dealt to the agents in turn, with its gradient written by hand."""

import sys
from dataclasses import asdict, dataclass

import numpy as np

RELAXATION = 0.9
"""Of ADMM."""


@dataclass
class Fit:
    features: np.ndarray
    """Each agent's rows, padded with zeros."""
    targets: np.ndarray
    l2: np.ndarray
    count: int
    logistic: bool
    weights: np.ndarray

    @classmethod
    def dealt(cls, objective, links):
        (count, width), agents = objective["features"].shape, len(links)
        table = np.zeros((-(-count // agents) * agents, width + 2))
        table[:count] = np.column_stack([objective["features"], objective["targets"], np.ones(count)])
        table = table.reshape(-1, agents, width + 2).transpose(1, 0, 2)
        weights = links / (1 + np.maximum.outer(links.sum(axis=0), links.sum(axis=0)))
        weights += np.diag(1 - weights.sum(axis=0))
        l2 = objective["l2"] * table[:, :, -1].sum(axis=1) / count
        return cls(
            table[:, :, :width].copy(), table[:, :, -2], l2, count, objective["kind"] == "logistic", weights
        )

    def save(self, path):
        np.savez(path, **asdict(self))

    @classmethod
    def from_arguments(cls):
        """And the rule, the step and the ticks."""
        path, rule, step, ticks = sys.argv[1:5]
        return cls(**{key: one[()] for key, one in np.load(path).items()}), rule, float(step), int(ticks)

    def slopes(self, scores, targets):
        return (-targets / (1 + np.exp(targets * scores)) if self.logistic else scores - targets) / self.count

    def gradient_of(self, agent):
        """As a function of a column."""
        rows, targets, l2 = self.features[agent], self.targets[agent, :, None], self.l2[agent]
        return lambda x: rows.T @ self.slopes(rows @ x, targets) + l2 * x

    def gradients(self, x):
        slopes = self.slopes((self.features @ x[:, :, None])[:, :, 0], self.targets)
        return (slopes[:, None] @ self.features)[:, 0] + self.l2[:, None] * x

    def proximal_of(self, agent):
        """argmin f(y) + ‖y − z‖²/(2·step), for a column z. Newton's method starts from the last answer."""
        rows, gradient = self.features[agent], self.gradient_of(agent)
        unit, y, inverses = np.eye(rows.shape[1]), np.zeros((rows.shape[1], 1)), {}

        def inverse(step):
            bends = 1 / (2 + 2 * np.cosh(rows @ y)) if self.logistic else 1
            return np.linalg.inv(rows.T @ (bends * rows) / self.count + (self.l2[agent] + 1 / step) * unit)

        def proximal(z, penalty):
            nonlocal y
            for _ in range(50):
                if self.logistic or penalty not in inverses:
                    inverses[penalty] = inverse(penalty)
                move = inverses[penalty] @ (gradient(y) + (y - z) / penalty)
                y = y - move
                if not self.logistic or np.abs(move).max() < 1e-4:  # the next would be about its square
                    break
            return y

        return proximal
