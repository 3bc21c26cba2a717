"""A user's plug-in passes a type checker that knows nothing of pydantic."""

from support import assert_mypy_finds_the_wrong_lines

PROGRAM = """
import numpy as np
from numpy.typing import NDArray

import tickmesh


class Huber(tickmesh.Objective):
    kind = "huber"
    values: tickmesh.PerAgent

    def gradient(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        self.values.shaep  # wrong
        return np.clip(x - self.values, -1, 1)


Huber(values=np.zeros((4, 2)))
Huber(valeus=[1.0])  # wrong
huber = Huber(values=[0.1, 0.4, 0.5, 30.0])
result = tickmesh.simulate({"graph": {"kind": "ring", "nodes": 4}, "objective": huber})
result.x.mean(axis=0)
result.stauts  # wrong
"""


def test_lists_may_be_given_for_arrays_and_mistakes_still_show(tmp_path):
    assert_mypy_finds_the_wrong_lines(PROGRAM, tmp_path)
