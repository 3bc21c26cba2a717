"""Gossip that sends a few coordinates at a time, and a plot of its error against the numbers sent.

    python examples/compressed.py

The rule is CHOCO-Gossip, from Koloskova, Stich and Jaggi, "Decentralized Stochastic Optimization and Gossip
Algorithms with Compressed Communication".
"""

from typing import Literal, NamedTuple

import numpy as np

import tickmesh
from tickmesh import Rule, Some


class Copies(NamedTuple):
    x: np.ndarray
    known: np.ndarray
    """What the neighbours believe x to be."""
    mixed: np.ndarray
    """W times those beliefs."""


class Compressed(Rule):
    """Send `count` coordinates of what the neighbours do not know yet, and gossip on what they do."""

    name = "compressed"
    uses_cost = False
    count: int = 2
    pick: Literal["largest", "random"] = "largest"
    gain: float = 0.2

    def start(self, x, block):
        return Copies(x, np.zeros_like(x), np.zeros_like(x))

    def tick(self, state, block):
        news = state.x - state.known
        score = np.abs(news) if self.pick == "largest" else block.uniform(news.shape[1])
        chosen = (-score).argsort(axis=1).argsort(axis=1) < self.count
        heard = yield {"news": Some(news, chosen)}
        known, mixed = state.known + chosen * news, state.mixed + heard.mix("news")
        return Copies(state.x + self.gain * (mixed - known), known, mixed)


def main():
    import matplotlib.pyplot as plt

    scenario = tickmesh.scenario(
        graph={"kind": "ring", "nodes": 10},
        objective={"kind": "average", "values": np.random.default_rng(0).normal(size=(10, 20))},
    )
    rules = ["gossip", Compressed(), Compressed(pick="random", gain=0.1)]
    for rule in tickmesh.compare(scenario, algorithms=rules)["algorithms"]:
        print(f"{rule['name']}: {rule['ticks']} ticks, {rule['numbers']} numbers")
        plt.semilogy(rule["curve"]["numbers"], rule["curve"]["error"], label=rule["name"])
    plt.xlabel("numbers sent")
    plt.ylabel("error")
    plt.legend()
    plt.savefig("compressed.png")


if __name__ == "__main__":
    main()
