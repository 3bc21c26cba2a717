"""`tickmesh coordinator` and `tickmesh node`: the services, each by itself."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

from tickmesh.cli import BEGAN, app
from tickmesh.cli.environment import (
    IdFile,
    Ids,
    Neighbours,
    PublicUrl,
    TokenFile,
    agents_from,
    credential_from,
    repeated,
    single,
    values,
)
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.ids import checked_ids

if TYPE_CHECKING:
    from tickmesh.nodes.host.site import Site
    from tickmesh.nodes.objectives import Objective

ScenarioFile = Annotated[
    Path,
    Argument(
        metavar="SCENARIO",
        envvar="TICKMESH_SCENARIO",
        help="A TOML or JSON file, or the name of a built-in example.",
    ),
]
Bind = Annotated[str, single("--host", "ADDRESS", "The address to listen on; 0.0.0.0 or :: for all.")]
Port = Annotated[
    int, single("--port", "PORT", "The port to listen on; 0 takes a free one.", min=0, max=65535)
]
Advertise = Annotated[
    str | None, single("--advertise", "ADDRESS", "How others reach this service: HOST, HOST:PORT or a URL.")
]
Cert = Annotated[Path | None, single("--cert", "FILE", "This service's certificate (PEM). Turns TLS on.")]
Key = Annotated[Path | None, single("--key", "FILE", "The certificate's private key (PEM).")]
Plugins = Annotated[
    list[str] | None,
    repeated("--plugin", "FILE_OR_MODULE", "Load your own rules, objectives and behaviours."),
]
Json = Annotated[bool, single("--json", None, "Print one JSON object, and nothing else, on stdout.")]
Managed = Annotated[
    bool, single("--managed", None, "A platform replaces each service that stops: SIGTERM ends no run.")
]


@app.command()
def coordinator(
    scenario: ScenarioFile,
    host: Bind = "127.0.0.1",
    port: Port = 7400,
    advertise: Advertise = None,
    token_file: TokenFile = None,
    cert: Cert = None,
    key: Key = None,
    settings: Annotated[
        list[str] | None, repeated("--set", "KEY=VALUE", "Override a key, as in algorithm.step=0.1.")
    ] = None,
    plugins: Plugins = None,
    out: Annotated[
        Path | None, single("--out", "DIR", "Keep the run record here; resume it if it is unfinished.")
    ] = None,
    as_json: Json = False,
    managed: Managed = False,
    public_url: PublicUrl = None,
) -> None:
    """Run the coordinator alone, and wait for the nodes."""
    from urllib.parse import urlsplit

    from tickmesh.cli.inputs import plan_from
    from tickmesh.cli.watching import carry_out, conclude
    from tickmesh.coordinator.service.server import CoordinatorSettings
    from tickmesh.deploy.logs import say
    from tickmesh.deploy.tls import server_context
    from tickmesh.nodes.addresses import own_host, service_url
    from tickmesh.protocol.credentials import require_secret, run_secret
    from tickmesh.protocol.origins import checked_public_url
    from tickmesh.running.blocking import block_on
    from tickmesh.running.ended import ended_run, tell_nodes
    from tickmesh.running.service import coordinating
    from tickmesh.running.session import Session

    host = host.strip("[]")
    secret, tls = run_secret(credential_from(token_file)), server_context(cert, key)
    listening = CoordinatorSettings(host, port, secret, tls, checked_public_url(public_url))
    require_secret(host, secret)
    if managed and out is None:
        raise InputError("--managed needs --out: the next coordinator goes on from the run record.")

    def advertised(port: int) -> str:
        return service_url(advertise or own_host(host), "--advertise", port, cert is not None)

    async def drive(session: Session) -> None:
        async with coordinating(session, listening) as service:
            say(f"coordinator at {advertised(urlsplit(service.url).port or port)}")
            if listening.public_url:
                say(f"dashboard at {listening.public_url}")
            await service.ended()

    advertised(port)
    plan = plan_from(scenario, values("--set", settings), values("--plugin", plugins), out)
    if managed and out and (result := ended_run(out, plan)):
        say(f"The run in {out} has ended already. To start another, remove that record.")
        block_on(tell_nodes(plan, result, listening))
        conclude(result, out, as_json)
    session = Session(plan, out, began=BEGAN, resume=True, managed=managed)
    carry_out(session, out, as_json, lambda session: block_on(drive(session)))


def _site(data: Path, agents: list[str]) -> "Site":
    """Its rows are read when the coordinator has stated the model."""
    from tickmesh.deploy.logs import say
    from tickmesh.nodes.host.site import Site
    from tickmesh.planning.data.pooled import site_objective
    from tickmesh.readers.text import read_bytes

    def read(model: dict[str, Any]) -> "Objective":
        notes: list[str] = []
        objective = site_objective(data, model, agents, notes)
        for note in notes:
            say(f"note: {note}")
        return objective

    read_bytes(data)  # a wrong path shows before any coordinator is there
    return Site(read)


@app.command()
def node(
    url: Annotated[str, single("--coordinator", "URL", "Such as http://127.0.0.1:7400.")],
    ids: Ids = None,
    id_file: IdFile = None,
    host: Bind = "127.0.0.1",
    port: Port = 0,
    advertise: Advertise = None,
    token_file: TokenFile = None,
    cert: Cert = None,
    key: Key = None,
    ca: Annotated[
        Path | None, single("--ca", "FILE", "Trust this authority (PEM), and not the system's.")
    ] = None,
    objective: Annotated[
        Path | None, single("--objective", "FILE", "This node's own cost, which never leaves it.")
    ] = None,
    data: Annotated[
        Path | None, single("--data", "FILE", "This site's rows for a pooled fit, which never leave it.")
    ] = None,
    neighbours: Neighbours = None,
    patience: Annotated[
        float, single("--patience", "SECONDS", "Give up after so long without a coordinator, or inf.", min=0)
    ] = 300.0,
    state: Annotated[
        Path | None, single("--state", "DIR", "Keep new readings here, so that they outlive a restart.")
    ] = None,
    plugins: Plugins = None,
    as_json: Json = False,
    managed: Managed = False,
) -> None:
    """Run one agent service, until the run ends. SIGTERM leaves the run cleanly."""
    import signal

    from tickmesh.cli.output import EXIT_STATUS, show, show_json
    from tickmesh.deploy.logs import say
    from tickmesh.deploy.loop import allow_many_files, run_loop
    from tickmesh.deploy.serving import log_to, serve_until_signal
    from tickmesh.deploy.tls import client_context, server_context
    from tickmesh.nodes.addresses import COORDINATOR_PORT, service_url
    from tickmesh.nodes.registry import load_plugins
    from tickmesh.nodes.service.server import NodeService
    from tickmesh.nodes.service.settings import NodeSettings

    agents, tls = agents_from(ids, id_file), server_context(cert, key)
    url = service_url(url, "--coordinator", COORDINATOR_PORT, tls is not None)
    if ca is not None and tls is None:
        raise InputError("--ca needs this node's --cert and --key. A run has TLS on every link, or on none.")
    if data is not None and (objective or state):
        raise InputError(
            "--data: a site's cost is the scenario's model on its rows, and never changes. "
            "Leave out --objective and --state."
        )
    with redirect_stdout(sys.stderr), log_to(say):
        load_plugins(values("--plugin", plugins))
        private, coding, notes = None, None, list[str]()
        if objective is not None:
            from tickmesh.planning.costs.meaning import Meaning
            from tickmesh.planning.costs.private import read_objective

            private = read_objective(objective, agents, notes, meaning := Meaning())
            coding = meaning.coding
        for note in notes:
            say(f"note: {note}")
        settings = NodeSettings(
            url,
            agents,
            host.strip("[]"),
            port,
            advertise=advertise,
            credential=credential_from(token_file),
            server_tls=tls,
            client_tls=tls and client_context(ca),
            private=private,
            site=None if data is None else _site(data, agents),
            neighbours=checked_ids("--neighbour", values("--neighbour", neighbours)),
            patience=patience,
            state=state,
            coding=coding,
        )
        service = NodeService(settings)
        allow_many_files()
        stop, signalled = run_loop(serve_until_signal(service))
    if stop.status == "refused":
        raise InputError(f"the coordinator refused node {agents[0]}: {stop.reason}")
    if as_json:
        estimates = {agent: x.tolist() for agent, x in service.host.estimates().items()}
        show_json({"status": stop.status, "reason": stop.reason, "estimates": estimates})
    else:
        show(f"{stop.status}. {stop.reason}")
    if managed:  # only the platform's question is answered: does the run still need this node?
        raise Exit(130 if signalled or stop.status == "interrupted" else 0)
    raise Exit(130 if signalled == signal.SIGINT else EXIT_STATUS.get(stop.status, 0))
