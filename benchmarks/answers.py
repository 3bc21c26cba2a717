"""The time to an answer on real data, beside the peers: `python benchmarks/answers.py [ROUNDS] [CASE...]`.

An answer is every agent within 1e-6, relative, of scikit-learn's fit. tickmesh is given a graph and a table,
and decides by itself when it is there. A peer is given a hand-written gradient or proximal step, and the
rule, step and number of ticks that a search found best. Imports are not timed. TICKMESH_TEST_DATA names the
folder of public data.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from contestants import install_peers, on_mpi, on_peers, summarise
from rivals.fit import RELAXATION, Fit
from scipy.sparse import csr_array
from sklearn import datasets, linear_model

import tickmesh

DATA = Path(os.environ.get("TICKMESH_TEST_DATA", "data"))
ACCURACY, MOST_TICKS = 1e-6, 20_000


def heart():
    features, targets = datasets.load_svmlight_file(DATA / "learning/heart_scale")
    return {"kind": "logistic", "features": features.toarray(), "targets": targets, "l2": 1e-2}


def wine():
    table = np.loadtxt(DATA / "learning/winequality-red.csv", delimiter=";", skiprows=1)
    features = np.column_stack([table[:, :-1], np.ones(len(table))])
    return {"kind": "least-squares", "features": features, "targets": table[:, -1], "l2": 1e-4}


def network(name):
    if name == "karate":
        return nx.karate_club_graph()
    text = (DATA / f"graphs/{name}.gml").read_text().replace("graph [", "graph [ multigraph 1", 1)
    return nx.Graph(nx.parse_gml(text, label="id"))


def central(kind, features, targets, l2):
    weight = l2 * len(targets)
    if kind == "logistic":
        model = linear_model.LogisticRegression(C=1 / weight, solver="newton-cholesky", tol=1e-12)
    else:
        model = linear_model.Ridge(alpha=weight)
    return model.set_params(fit_intercept=False).fit(features, targets).coef_.ravel()


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def miss(x, optimum):
    return np.linalg.norm(x - optimum, axis=1).max() / np.linalg.norm(optimum)


def iterates(rule, fit, step):
    """The peers' exact gradient rules, for the search alone."""
    mix, x = csr_array(fit.weights).dot, np.zeros((len(fit.weights), fit.features.shape[2]))
    slope = tracker = fit.gradients(x)
    new = (mix(x) if rule == "pg_extra" else x) - step * slope
    while True:
        if rule in ("aug_dgm", "tracking"):
            new = mix(x - step * tracker) if rule == "aug_dgm" else mix(x) - step * tracker
        yield new
        change = fit.gradients(new) - slope
        x, ahead, slope = new, 2 * new - x, slope + change
        if rule == "nids":
            new = (ahead - step * change + mix(ahead - step * change)) / 2
        elif rule == "pg_extra":
            new = (ahead + mix(ahead)) / 2 - step * change
        else:
            tracker = mix(tracker + change) if rule == "aug_dgm" else mix(tracker) + change


def admm_iterates(fit, penalty):
    """tvopt's ADMM on all agents at once, for the search alone."""
    links = (fit.weights > 0) & ~np.eye(len(fit.weights), dtype=bool)
    (agent, neighbour), weight = np.nonzero(links), penalty * links.sum(axis=1)[:, None]
    back, total = np.lexsort((agent, neighbour)), csr_array(np.eye(len(links))[:, agent]).dot
    rows, unit = fit.features, np.eye(fit.features.shape[2])
    x, z, inverses = np.zeros((len(links), len(unit))), np.zeros((len(agent), len(unit))), None
    while True:
        for _ in range(50):
            if fit.logistic or inverses is None:
                bends = 1 / (2 + 2 * np.cosh(rows @ x[:, :, None])) if fit.logistic else 1
                hessians = rows.transpose(0, 2, 1) @ (bends * rows) / fit.count
                inverses = np.linalg.inv(hessians + (fit.l2[:, None] + weight)[:, :, None] * unit)
            move = (inverses @ (fit.gradients(x) + weight * x - total(z))[:, :, None])[:, :, 0]
            x = x - move
            if not fit.logistic or np.abs(move).max() < 1e-4:
                break
        yield x
        z = (1 - RELAXATION) * z + RELAXATION * (2 * penalty * x[agent] - z)[back]


def search(rules, fit, optimum):
    """The rule and step that need the fewest exchanges, and their ticks. None if none arrives."""
    best, most, stiffest = None, MOST_TICKS, np.square(fit.features).sum(axis=(1, 2)).max() / fit.count
    # The likeliest come first, since the best so far cuts the other runs short.
    penalties = stiffest * 2 ** np.array(sorted(np.arange(-24, 3, 0.5), key=lambda power: abs(power + 4)))
    steps = 2 ** np.array(sorted(np.arange(9, -3, -0.25), key=lambda power: abs(power - 3))) / stiffest
    for rule, step in itertools.product(rules, penalties if "admm" in rules else steps):
        exchanges = 1 + (rule == "aug_dgm")
        path = admm_iterates(fit, step) if rule == "admm" else iterates(rule, fit, step)
        with np.errstate(all="ignore"):
            for ticks, x in zip(range(1, most // exchanges), path, strict=False):
                if not (error := miss(x, optimum)) < 1e3:
                    break
                if error <= ACCURACY:
                    best, most = (rule, step, ticks), ticks * exchanges
                    break
    return best


def contest(data, place, processes):
    objective, graph = data(), network(place)
    optimum, fit = central(**objective), Fit.dealt(objective, nx.to_numpy_array(graph, weight=None))
    tolerance = ACCURACY * np.linalg.norm(optimum)
    peer = "DISROPT" if processes else "tvopt"
    families = [["tracking"]] if processes else [["nids", "pg_extra", "aug_dgm"], ["admm"]]
    found = [search(rules, fit, optimum) for rules in families]
    for rules, best in zip(families, found, strict=True):
        none = f"{', '.join(rules)}: no answer in {MOST_TICKS:,} ticks"
        print(f"{peer}:", "{}, step {:.3g}, {} ticks".format(*best) if best else none)

    def ours():
        scenario = tickmesh.scenario(graph=graph, objective=objective, run={"tolerance": tolerance})
        return (tickmesh.run if processes else tickmesh.simulate)(scenario)

    def one_round():
        result, seconds = timed(ours)
        assert result.status == "optimal"
        assert miss(result.x, optimum) <= 1.001 * ACCURACY
        seconds = result.seconds["ticks"] if processes else seconds
        yield "tickmesh, ticks", result.ticks
        yield "tickmesh, ms", 1e3 * seconds
        yield "scikit-learn, ms", 1e3 * timed(partial(central, **objective))[1]
        for best in filter(None, found):
            with tempfile.TemporaryDirectory() as folder:
                fit.save(path := Path(folder, "fit.npz"))
                start = partial(on_mpi, len(graph)) if processes else on_peers
                rival = start(f"fit_with_{peer.lower()}.py", path, *best)
            assert miss(np.reshape(rival["x"], result.x.shape), optimum) <= 1.001 * ACCURACY
            yield f"{peer} {best[0]}, ms", 1e3 * rival["seconds"]
            yield f"{peer} {best[0]} / tickmesh", rival["seconds"] / seconds

    ours()
    return one_round


def main(rounds="5", *names):
    if not (DATA / "learning").is_dir():
        sys.exit("Set TICKMESH_TEST_DATA to the folder of public data that tests/DATA.txt describes.")
    install_peers()
    places = [("Abilene", False), ("karate", False), ("Cogentco", False), ("Abilene", True)]
    for data, (place, processes) in itertools.product((heart, wine), places):
        name = f"{data.__name__}-{place}{'-processes' * processes}"
        if name in names or not names:
            summarise(name, contest(data, place, processes), int(rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
