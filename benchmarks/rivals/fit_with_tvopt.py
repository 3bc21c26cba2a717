"""One of tvopt's rules on a linear model. For `admm`, the step is the penalty."""

import time

import numpy as np
from fit import RELAXATION, Fit
from tvopt import costs, distributed_solvers, networks, sets
from work import report

fit, rule, step, ticks = Fit.from_arguments()
agents, _, width = fit.features.shape


class Share(costs.Cost):
    def __init__(self, agent):
        super().__init__(sets.R(width, 1))
        self.gradient, self.proximal, self.smooth = fit.gradient_of(agent), fit.proximal_of(agent), 1


links = (fit.weights > 0) & ~np.eye(agents, dtype=bool)
began = time.time()
problem = {"f": costs.SeparableCost([*map(Share, range(agents))]), "network": networks.Network(1 * links)}
if rule == "admm":
    x, _ = distributed_solvers.admm(problem, step, RELAXATION, num_iter=ticks)
else:
    x = getattr(distributed_solvers, rule)(problem, step, num_iter=ticks)
report(began, time.time(), x[:, 0].T)
