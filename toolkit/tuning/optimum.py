"""How hard each agent pulls away from the common optimum."""

import numpy as np

from tickmesh.central.reference import central_solution
from tickmesh.central.summed import some_agents
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.tuning.problem import Problem


def subgradients_at_optimum(problem: Problem, agents: Ints | None = None) -> tuple[Floats, Floats] | None:
    """Each agent's least and greatest subgradient where their summed cost is least, if that can be found."""
    if problem.objective is None:
        return None
    objective = problem.objective if agents is None else some_agents(problem.objective, agents)
    optimum = central_solution(objective, problem.scenario.basis)
    if optimum is None:
        return None
    point = np.broadcast_to((optimum.low + optimum.high) / 2, objective.start().shape)
    low, high = objective.subgradients(point, 1e-12 * float(np.abs(point).max()))
    return low, low if high is None else high
