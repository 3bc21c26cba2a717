"""`tickmesh deploy compose`, `kubernetes` and `systemd`."""

import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from tickmesh.cli import app
from tickmesh.cli.environment import PublicUrl
from tickmesh.cli.options import Json, Plugins, ScenarioFile, Settings
from tickmesh.protocol.errors import InputError, counted

if TYPE_CHECKING:
    from tickmesh.deploy.bundle import Bundle, Files

deploy = Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(deploy, name="deploy", help="Write what Compose, Kubernetes or systemd needs to start a run.")

Out = Annotated[Path, Option("--out", metavar="DIR", help="A new or empty folder for the project.")]
Hosts = Annotated[
    int | None, Option("--hosts", min=1, metavar="K", help="Use K nodes in all, not one per agent.")
]
Name = Annotated[str | None, Option("--name", metavar="NAME", help="Default: after the scenario's file.")]
Image = Annotated[
    str | None,
    Option("--image", metavar="IMAGE", help="The image to run. Default: one built from DIR/image."),
]
Tls = Annotated[
    Path | None,
    Option("--tls", metavar="DIR", help="Holds ca.crt, coordinator.crt and .key, and node.crt and .key."),
]


@deploy.command()
def compose(
    scenario: ScenarioFile,
    out: Out,
    hosts: Hosts = None,
    tls: Tls = None,
    image: Image = None,
    name: Name = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
    public_url: PublicUrl = None,
) -> None:
    """Write a Compose project with one container per agent."""
    from tickmesh.deploy.bundle import RECORD
    from tickmesh.deploy.compose import compose_project
    from tickmesh.deploy.image import build_context, image_of

    bundle = _bundle(scenario, settings, plugins, name, hosts, tls, public_url)
    files = compose_project(bundle, image or image_of(build_context()), build=image is None)
    engine = ["docker", "compose", "-f", str(out / "compose.yaml")]
    commands = {
        "start": [[*engine, "up"]],
        "fetch": [[*engine, "cp", f"coordinator:{RECORD}/run", f"{bundle.name}-record"]],
        "stop": [[*engine, "down"]],
    }
    _write(bundle, out, files, "secrets", commands, as_json)


@deploy.command()
def kubernetes(
    scenario: ScenarioFile,
    out: Out,
    hosts: Hosts = None,
    tls: Tls = None,
    image: Image = None,
    name: Name = None,
    data_claim: Annotated[
        str | None,
        Option("--data-claim", metavar="NAME", help="Read the scenario and its data from this volume claim."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
    public_url: PublicUrl = None,
) -> None:
    """Write Kubernetes manifests with one pod per agent."""
    from tickmesh.deploy.image import default_image
    from tickmesh.deploy.kubernetes import kubectl_commands, kubernetes_project
    from tickmesh.deploy.logs import say

    bundle = _bundle(scenario, settings, plugins, name, hosts, tls, public_url)
    image = image or default_image()
    files = kubernetes_project(bundle, image, data_claim)
    steps = [["docker", "build", "-t", image, str(out / "image")]]
    if image == default_image():
        say(f"note: load {image} into the cluster, or name an image in your registry with --image.")
    else:
        steps.append(["docker", "push", image])
    if data_claim is not None:
        say(f"note: copy what {out / 'scenario'} holds to the top of the volume {data_claim}.")
    commands = kubectl_commands(bundle.name, out)
    _write(bundle, out, files, "secret.yaml", commands | {"start": steps + commands["start"]}, as_json)


@deploy.command()
def systemd() -> None:
    """Print a systemd unit that keeps a node running on this device."""
    from importlib.resources import files

    print(files("tickmesh.deploy").joinpath("tickmesh-node.service").read_text("utf-8"), end="")


def _bundle(
    path: Path,
    settings: list[str] | None,
    plugins: list[str] | None,
    name: str | None,
    hosts: int | None,
    tls: Path | None,
    public_url: str | None,
) -> "Bundle":
    from tickmesh.cli.inputs import scenario_from
    from tickmesh.deploy.logs import say
    from tickmesh.planning.planner import make_plan
    from tickmesh.planning.sources import blame
    from tickmesh.protocol.origins import checked_public_url
    from tickmesh.running.bundling import label, make_bundle

    if name is not None and name != label(name):
        raise InputError(f"--name {name}: use a short name of a-z, 0-9 and hyphens, such as {label(name)}.")
    public_url = checked_public_url(public_url)
    scenario = scenario_from(path, settings, plugins)
    with redirect_stdout(sys.stderr):
        with blame(path):
            plan = make_plan(scenario)
        for note in plan.notes:
            say(f"note: {note}")
        return make_bundle(scenario, plan, name or label(path.stem), hosts, plugins or [], tls, public_url)


def _write(
    bundle: "Bundle",
    out: Path,
    files: "Files",
    private: str,
    commands: dict[str, list[list[str]]],
    as_json: bool,
) -> None:
    from tickmesh.cli.output import show, show_json
    from tickmesh.deploy.bundle import below, write_project
    from tickmesh.deploy.image import build_context

    write_project(out, files | below("image", build_context()), private)
    lines = {purpose: list(map(shlex.join, steps)) for purpose, steps in commands.items()}
    if as_json:
        show_json({"name": bundle.name, "out": str(out), "nodes": len(bundle.blocks), **lines})
    else:
        headings = {
            "start": f"Wrote {out}: a coordinator and {counted(len(bundle.blocks), 'node')}. Start them with",
            "fetch": "When the coordinator has stopped, fetch the run record with",
            "stop": "Remove them, and keep the record, with",
        }
        for purpose, heading in headings.items():
            show("\n  ".join([heading, *lines[purpose]]))
