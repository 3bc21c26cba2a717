"""The options that move the work elsewhere: to a Ray cluster, or into containers."""

from typing import Annotated

from typer import Option

from tickmesh.protocol.errors import InputError

Ray = Annotated[
    str | None,
    Option("--ray", metavar="ADDRESS", help="Work on this running Ray cluster: HOST:PORT, or auto."),
]
Containers = Annotated[
    bool, Option("--containers", help="Give each node a container, on the local Docker Engine.")
]
Image = Annotated[
    str | None,
    Option("--image", metavar="NAME", help="The containers' image. Default: one built from this tickmesh."),
]


def check_containers(containers: bool, image: str | None, ray: str | None) -> None:
    if image is not None and not containers:
        raise InputError("--image goes with --containers.")
    if containers and ray:
        raise InputError("--containers does not go with --ray: each says where the nodes run. Choose one.")
