"""The Kubernetes manifests are started as written, with each service at an address of its own."""

import re

import numpy as np
import pytest
from containers import Network, certificates, from_manifests
from namespaces import require

import tickmesh
from support import cli_json, optimum, quadratic, until, write

IDS = ["Zone A", "zone a", "Café $HOME", "no"]


@pytest.fixture
def network(tmp_path):
    require("nft", "setpriv")
    network = Network(tmp_path)
    yield network
    network.close()


def ring(**run):
    edges = [[agent, IDS[number - 1]] for number, agent in enumerate(IDS)]
    return quadratic(4, graph={"nodes": IDS, "edges": edges}, run=run)


def pods(document, folder):
    tls = certificates(folder / "tls", "site-coordinator.plant.svc", "*.site-node.plant.svc")
    cli_json(
        "deploy", "kubernetes", write(folder / "site.toml", document), "--out", folder / "k", "--tls", tls
    )
    return from_manifests(folder / "k", folder)


def test_pods_with_tokens_and_tls_give_the_simulators_numbers_though_names_resolve_late(network, tmp_path):
    document = ring(deadline=60, evict_after=60)
    containers = pods(document, tmp_path)
    network.lay_out(containers)
    for name in containers:
        network.start(name)
    until(lambda: "is waiting for the coordinator at https://" in network.log("site-node-0"), "a complaint")
    network.publish_names()
    network.wait()
    result, simulated = tickmesh.load(tmp_path / "record/run"), tickmesh.simulate(document)
    assert (result.status, result.agents) == ("optimal", IDS)
    assert np.array_equal(result.x, simulated.x)
    assert "at https://site-node-3.site-node.plant.svc:7400" in network.log("site-node-3")


def test_the_answer_is_exact_after_a_real_partition_and_under_real_packet_loss(network, tmp_path):
    document = ring(period=0.05, deadline=0.3, evict_after=60, window=10)
    network.up(pods(document, tmp_path))
    network.pass_tick(0)
    west, east = ["site-node-0", "site-node-1"], ["site-node-2", "site-node-3"]
    for side, other in ((west, east), (east, west)):
        for name in side:
            network.drop(name, f"ip saddr {{ {', '.join(network.addresses[far] for far in other)} }}")
    complaint = r"node (Zone A|zone a) cannot reach node (no|Café \$HOME) at https://site-node-[23]\."
    until(lambda: re.search(complaint, network.log(network.coordinator)), "a complaint that names both ends")
    network.pass_tick(network.ask("status")["tick"])
    for name in west + east:
        network.heal(name)
        network.drop(name, "numgen random mod 100 < 2")
    network.hurry()
    network.wait()
    assert sum(map(network.dropped, west + east)) > 0
    result = tickmesh.load(tmp_path / "record/run")
    assert (result.status, result.lost, result.epochs) == ("optimal", [], 1)
    assert result.traffic["late"] > 0
    assert np.abs(result.x - optimum(document)).max() < 1e-8


def test_the_pods_of_the_manifests_find_their_agents_data_plug_in_and_each_other(network, tmp_path):
    (tmp_path / "my rule.py").write_text(
        "from tickmesh import Estimate, Rule\n"
        "class Mix(Rule):\n"
        "    name = 'plain-mix'\n"
        "    def tick(self, state, block):\n"
        "        return Estimate((yield {'x': state.x}).mix('x'))\n"
    )
    (tmp_path / "relevés.csv").write_text("t\n1\n2\n3\n10\n")
    document = ring(deadline=60) | {
        "objective": {"kind": "average", "file": "relevés.csv"},
        "algorithm": {"name": "plain-mix"},
    }
    tls = certificates(tmp_path / "tls", "site-coordinator.plant.svc", "*.site-node.plant.svc")
    flags = "--hosts", 2, "--tls", tls, "--plugin", tmp_path / "my rule.py"
    cli_json("deploy", "kubernetes", write(tmp_path / "site.toml", document), "--out", tmp_path / "k", *flags)
    (tmp_path / "relevés.csv").unlink()
    (tmp_path / "my rule.py").unlink()
    network.up(from_manifests(tmp_path / "k", tmp_path))
    network.wait()
    assert np.abs(tickmesh.load(tmp_path / "record/run").x - 4).max() < 1e-8
