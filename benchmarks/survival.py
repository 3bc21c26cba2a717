"""Which rule survives which fault: prints the table of docs/explanation/faults.md.

Ten agents on a ring with seeded scalar quadratic costs, or for the rules that ignore costs, seeded
readings. Every parameter is left to "auto". Name some rules as arguments to run only those.
"""

import sys

import numpy as np

import tickmesh

RULES = "gossip dgd diffusion extra nids exact-diffusion diging augdgm udig uextra svl acc-dngd pi"
RULES += " wang-elia admm matrix-admm adaptive-admm robust-admm tv-admm tv-subgradient trimmed-mean"
RULES += " push-sum push-pull totals"
LATE = {"kind": "delayed", "nodes": [2, 7], "ticks": 5}
FAULTS = {
    "none": [],
    "30% loss": [{"kind": "loss", "probability": 0.3}],
    "late": [LATE],
    "late and loss": [LATE, {"kind": "loss", "probability": 0.3}],
    "split": [{"kind": "partition", "groups": [[0, 1, 2, 3, 4]], "start": 10, "stop": 200}],
    "cut": [{"kind": "cut", "links": [[0, 1]], "start": 10}],
    "crash": [{"kind": "crash", "nodes": [3], "start": 10, "stop": 200}],
    "liar": [{"kind": "liar", "mode": "huge", "nodes": [3], "start": 10, "stop": 200}],
    "stubborn": [{"kind": "stubborn", "nodes": [3], "value": 1000}],
}


def cell(rule, faults):
    try:
        return ending(rule, faults)
    except tickmesh.InputError:
        return "refused"


def ending(rule, faults):
    random = np.random.default_rng(0)
    hessian, linear = random.uniform(1, 3, 10), random.normal(0, 3, 10)
    objective = {"kind": "quadratic", "hessian": hessian, "linear": linear}
    result = tickmesh.simulate(
        {
            "graph": {"kind": "ring", "nodes": 10},
            "objective": {"kind": "average", "values": linear}
            if rule in ("gossip", "trimmed-mean", "push-sum")
            else objective,
            "algorithm": {"name": rule},
            "run": {"ticks": 6000},
            "faults": faults,
        }
    )
    if result.status == "optimal":
        return f"{result.ticks:,}"
    return "diverged" if result.status == "diverged" else f"*{result.error:.0e}*"


if __name__ == "__main__":
    print("| rule |", " | ".join(FAULTS), "|")
    print("|---" * (len(FAULTS) + 1) + "|")
    for rule in sys.argv[1:] or RULES.split():
        print(f"| `{rule}` |", " | ".join(cell(rule, faults) for faults in FAULTS.values()), "|", flush=True)
