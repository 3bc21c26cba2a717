"""`tickmesh coordinator` and `tickmesh node`: the services, each by itself."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from tickmesh.protocol.ids import checked_ids

if TYPE_CHECKING:
    from tickmesh.results.result import Result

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
    bool, single("--managed", None, "A platform restarts the services, so SIGTERM does not end the run.")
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
    from tickmesh.cli.inputs import plan_from
    from tickmesh.cli.watching import carry_out, conclude
    from tickmesh.deploy.logs import say
    from tickmesh.deploy.loop import allow_many_files
    from tickmesh.embedded.coordinator import Coordinator
    from tickmesh.protocol.origins import checked_public_url
    from tickmesh.running.blocking import block_on

    service = Coordinator(
        scenario,
        port=port,
        out=out,
        token=credential_from(token_file) or "",
        host=host,
        advertise=advertise,
        cert=cert,
        key=key,
        public_url=public_url,
        managed=managed,
    )

    async def drive() -> "Result":
        async with service:
            say(f"coordinator at {service.url}")
            if public_url:
                say(f"dashboard at {checked_public_url(public_url)}")
            return await service.result()

    plan = plan_from(scenario, values("--set", settings), values("--plugin", plugins), out)
    allow_many_files()
    if (session := service.prepare(plan, BEGAN)).clock.ending is not None:
        say(f"The run in {out} has ended already. To start another, remove that record.")
        conclude(block_on(drive()), out, as_json)
    carry_out(session, out, as_json, lambda _: block_on(drive()))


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
        Path | None, single("--objective", "FILE", "This node's own cost. The file never leaves it.")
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

    from tickmesh.cli.leaving import serve_until_signal
    from tickmesh.cli.output import EXIT_STATUS, show, show_json
    from tickmesh.deploy.logs import log_to, say
    from tickmesh.deploy.loop import allow_many_files, run_loop
    from tickmesh.embedded.node import Node
    from tickmesh.nodes.registry import load_plugins

    service = Node(
        url,
        agents_from(ids, id_file),
        objective=objective,
        data=data,
        neighbours=checked_ids("--neighbour", values("--neighbour", neighbours)),
        token=credential_from(token_file) or "",
        host=host,
        port=port,
        advertise=advertise,
        cert=cert,
        key=key,
        ca=ca,
        state=state,
        patience=patience,
    )
    with redirect_stdout(sys.stderr), log_to(say):
        load_plugins(values("--plugin", plugins))
        allow_many_files()
        stop, signalled = run_loop(serve_until_signal(service))
    if as_json:
        estimates = {agent: x.tolist() for agent, x in stop.estimates.items()}
        show_json({"status": stop.status, "reason": stop.reason, "estimates": estimates})
    else:
        show(f"{stop.status}. {stop.reason}")
    if managed:  # only the platform's question is answered: does the run still need this node?
        raise Exit(130 if signalled or stop.status == "interrupted" else 0)
    raise Exit(130 if signalled == signal.SIGINT else EXIT_STATUS.get(stop.status, 0))
