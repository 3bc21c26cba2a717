"""`tickmesh coordinator`, `node` and `token`, as somebody starts them by hand."""

import json
import signal
import socket
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import trustme
import typer
from typer.testing import CliRunner

import tickmesh.cli.commands.services
import tickmesh.cli.commands.token  # noqa: F401
from support import free_port, get_json, optimum, quadratic, until, write
from tickmesh.cli import app
from tickmesh.cli.environment import agents_from, credential_from, entries
from tickmesh.deploy.tls import client_context, server_context
from tickmesh.nodes.addresses import own_host, service_url
from tickmesh.planning.costs.private import read_objective
from tickmesh.protocol.credentials import authorization, issue_token, speaks_for
from tickmesh.protocol.errors import InputError, TickmeshError

SECRET = "0123-a-secret-for-this-test"


def invoke(*arguments, **env):
    return CliRunner().invoke(app, list(map(str, arguments)), env=env, catch_exceptions=False)


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def test_private_agents_are_joined_by_a_new_one_and_left_by_another_and_no_secret_is_kept(start, tmp_path):
    document = {
        "graph": {"kind": "complete", "nodes": 2},
        "objective": {"kind": "private", "dimension": 1},
        "algorithm": {"name": "diging", "step": 0.1},
        "run": {"period": 0.5, "window": 1, "evict_after": 200},
    }
    path, out = write(tmp_path / "private.toml", document), tmp_path / "run"
    coordinator = start(
        "coordinator", path, "--port", 0, "--out", out, "--json", env={"TICKMESH_TOKEN": SECRET}
    )
    url, tokens = coordinator.url(), []

    def node(agent, hessian, linear, *flags):
        cost = write(tmp_path / f"{agent}.toml", {"kind": "quadratic", "hessian": hessian, "linear": linear})
        tokens.append(invoke("token", "--id", agent, *flags, TICKMESH_TOKEN=SECRET).stdout.strip())
        flags = "--coordinator", url, "--id", agent, "--objective", cost, "--json", *flags
        return start("node", *flags, env={"TICKMESH_TOKEN": tokens[-1]})

    def status():
        return get_json(f"{url}/status", authorization(SECRET))

    leaver, stayer = node("0", 1.0, 50.0), node("1", 2.0, 3.0)
    until(lambda: status()["tick"] > 0)
    joiner = node("New zone", 1.5, 11.0, "--neighbour", "1")
    until(lambda: status()["epoch"] == 1)
    assert (
        "New zone"
        in get_json(f"{status()['nodes']['New zone']}/estimate", authorization(SECRET))["estimates"]
    )
    leaver.send_signal(signal.SIGTERM)
    assert leaver.result()["status"] == "left"
    coordinator.expect("Node 0 left")
    post(f"{url}/control/pace", b'{"period": 0}')
    result = coordinator.result()
    assert (result["status"], result["error"], result["left"], result["lost"]) == ("optimal", None, ["0"], [])
    for agent, process in (("1", stayer), ("New zone", joiner)):
        assert process.result()["estimates"][agent] == pytest.approx([14 / 3.5], abs=1e-8)
    kept = b"".join(file.read_bytes() for file in out.iterdir()) + coordinator.said.encode()
    assert not any(credential.encode() in kept for credential in (SECRET, *tokens))


def post(url, body):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(urllib.request.Request(url, body, authorization(SECRET)), timeout=60).close()


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_variables_alone_start_a_run_on_ipv6_whatever_the_proxy_variables_say(start, tmp_path):
    document, port = quadratic(4), free_port()
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        names = ("http_proxy", "https_proxy", "ws_proxy", "all_proxy", "HTTP_PROXY")
        shared = dict.fromkeys(names, f"http://127.0.0.1:{proxy.getsockname()[1]}") | {"no_proxy": ""}
        shared |= {"TICKMESH_HOST": "::1", "TICKMESH_JSON": "1", "TICKMESH_COORDINATOR": f"[::1]:{port}"}
        nodes = [
            start("node", env=shared | {"TICKMESH_ID": "0\n1"}),
            start("node", env=shared | {"TICKMESH_ID": '[2, "3"]', "TICKMESH_LOG": "json"}),
        ]
        own = {"TICKMESH_SCENARIO": str(write(tmp_path / "s.toml", document)), "TICKMESH_PORT": str(port)}
        coordinator = start("coordinator", env=shared | own | {"TICKMESH_SET": "run.tolerance = 1e-11"})
        assert coordinator.url() == f"http://[::1]:{port}"
        result = coordinator.result()
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert np.abs(np.array(list(result["estimates"].values())) - optimum(document)).max() < 1e-10
    assert list(nodes[0].result()["estimates"]) == ["0", "1"]
    assert any(json.loads(line)["message"].startswith("node 2 at http://[::1]:") for line in nodes[1].stderr)


def test_a_coordinator_that_is_moved_with_sigterm_resumes_with_restarted_nodes(start, tmp_path):
    document = quadratic(3, run={"period": 0.05, "evict_after": 200})
    path, url = write(tmp_path / "s.toml", document), f"http://127.0.0.1:{(port := free_port())}"

    def both():
        return (
            start("coordinator", path, "--port", port, "--out", tmp_path / "run", "--json"),
            start("node", "--coordinator", url, "--json", env={"TICKMESH_ID": "[0, 1, 2]"}),
        )

    coordinator, node = both()
    until(lambda: get_json(f"{url}/status")["tick"] > 0)
    coordinator.terminate()
    reached = coordinator.result(130)["ticks"]
    assert node.result(130)["status"] == "interrupted"  # not 0, so that a scheduler starts it again
    coordinator, node = both()
    assert until(lambda: get_json(f"{url}/status"))["tick"] >= reached
    post(f"{url}/control/pace", b'{"period": 0}')
    assert coordinator.result()["status"] == "optimal"
    assert np.abs(np.array(list(node.result()["estimates"].values())) - optimum(document)).max() < 1e-8


def test_a_node_gives_up_on_a_coordinator_that_never_comes():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(TickmeshError, match=f"could not reach the coordinator at http://{address}"):
        invoke("node", "--coordinator", address, "--id", "a", "--patience", 0)


def test_every_flag_of_the_services_has_a_variable():
    for name in ("coordinator", "node"):
        for parameter in typer.main.get_command(app).commands[name].params:
            variable = "TICKMESH_" + parameter.opts[0].lstrip("-").upper().replace("-", "_")
            assert parameter.envvar == variable or variable in parameter.help


def test_a_token_is_for_exactly_its_agents_in_any_order(tmp_path):
    secret = invoke("token", "--new").stdout
    assert len(secret.strip()) == 64
    assert secret != invoke("token", "--new").stdout
    (tmp_path / "secret").write_text(secret, encoding="utf-16")
    printed = invoke("token", "--id", "b", "--id", "é", "--token-file", tmp_path / "secret", "--json").stdout
    token = json.loads(printed)["token"]
    assert [speaks_for(secret.strip(), token, agents) for agents in ("éb", "b", "ébc")] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("arguments", "env", "message"),
    [
        ("token --id a", {}, "set TICKMESH_TOKEN"),
        ("token --id a", {"TICKMESH_TOKEN": issue_token(SECRET, "a")}, "needs the run's secret"),
        ("token --id a", {"TICKMESH_TOKEN": f"{SECRET}\nmore"}, "one line"),
        (f"token --id a --token-file {SECRET}", {}, "--token-file: cannot be read"),
        ("token --id a --id a", {"TICKMESH_TOKEN": SECRET}, "named twice"),
        ("coordinator ring", {"TICKMESH_TOKEN": issue_token(SECRET, "a")}, "needs the run's secret"),
        ("coordinator ring --host 0.0.0.0", {}, "needs a secret"),
        ("coordinator ring --key k.pem", {}, "give --cert too"),
        ("node --coordinator localhost:0", {}, "with --id"),
        ("node --coordinator localhost:0 --id a --host ::", {}, "needs a secret"),
        ("node --coordinator https://localhost:0 --id a", {}, "needs this service's --cert"),
        ("node --coordinator localhost:0 --id a --ca ca.pem", {}, "--ca needs"),
        ("node --coordinator localhost:0 --id a --advertise ftp://x", {}, "--advertise ftp://x: write"),
        (f"node --coordinator http://me:{SECRET}@localhost:0 --id a", {}, "holds no credential"),
        ("node --coordinator localhost:0", {"TICKMESH_ID": "[1.5]"}, "TICKMESH_ID: write a JSON list"),
    ],
)
def test_a_wrong_flag_is_explained_without_quoting_a_credential(arguments, env, message):
    with pytest.raises(InputError, match=message) as raised:
        invoke(*arguments.split(), **env)
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "tls", "url"),
    [
        ("hub", False, "http://hub:7400"),
        ("hub:81/", True, "https://hub:81"),
        ("ws://Hub:81", False, "http://hub:81"),
        ("https://hub/mesh/", True, "https://hub:443/mesh"),
        ("fd00::7", False, "http://[fd00::7]:7400"),
        ("[fd00::7]:81", False, "http://[fd00::7]:81"),
        ("hub:0", False, "http://hub:0"),
    ],
)
def test_addresses_are_completed(text, tls, url):
    assert service_url(text, "--advertise", 7400, tls) == url


def test_a_service_on_all_addresses_advertises_one_that_it_listens_on():
    assert own_host("10.0.0.2", "10.9.9.9") == "10.0.0.2"
    assert own_host("0.0.0.0", "10.9.9.9") == own_host("::", "10.9.9.9") == "10.9.9.9"
    assert own_host("0.0.0.0", "fd00::7") == own_host("::") == socket.gethostname()


def test_ids_and_credentials_are_read_as_they_are_saved(tmp_path):
    (file := tmp_path / "ids.txt").write_bytes("\ufeffZone A \r\n\r\nCafé\r\n".encode())
    assert agents_from(None, file) == entries('["Zone A", "Café"]', "") == ["Zone A", "Café"]
    file.write_bytes(f"\ufeff{SECRET}\r\n".encode())
    assert credential_from(file) == SECRET


def test_a_private_cost_finds_its_data_beside_its_file(tmp_path):
    (tmp_path / "own.csv").write_text("t;other\n21,5;0\n19,25;0\n")
    path = write(tmp_path / "own.toml", {"objective": {"kind": "average", "file": "own.csv", "column": "t"}})
    assert read_objective(path, ["x", "y"], []).start().tolist() == [[21.5], [19.25]]
    with pytest.raises(InputError, match=r"own\.toml: .*2 rows"):
        read_objective(path, ["x"], [])
    with pytest.raises(InputError, match=r"reads only \[objective\]"):
        read_objective(write(path, quadratic()), ["x"], [])


def test_certificates_that_cannot_work_are_explained(tmp_path):
    authority, cert, key = trustme.CA(), tmp_path / "a.crt", tmp_path / "b.key"
    authority.issue_cert("a").cert_chain_pems[0].write_to_path(cert)
    authority.issue_cert("b").private_key_pem.write_to_path(key)
    for call, message in [
        (lambda: server_context(cert, key), "not the key of the certificate"),
        (lambda: server_context(cert, None), "unless --key names that"),
        (lambda: server_context(cert, Path("absent.key")), "absent.key: cannot be read"),
        (lambda: client_context(key), "an authority's certificate"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
