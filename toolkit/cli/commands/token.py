"""`tickmesh token`."""

from typing import Annotated

from typer import Option

from tickmesh.cli import app
from tickmesh.cli.environment import (
    IdFile,
    Ids,
    Neighbours,
    TokenFile,
    agents_from,
    credential_from,
    values,
)
from tickmesh.cli.options import Json
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.ids import checked_ids


@app.command()
def token(
    ids: Ids = None,
    id_file: IdFile = None,
    neighbours: Neighbours = None,
    new: Annotated[bool, Option("--new", help="Print a new random secret for a run.")] = False,
    token_file: TokenFile = None,
    as_json: Json = False,
) -> None:
    """Issue a node's token from the run's secret, which is read from TICKMESH_TOKEN."""
    from tickmesh.cli.output import show, show_json
    from tickmesh.protocol.credentials import SECRET_VARIABLE, issue_token, new_secret, run_secret

    document: dict[str, object]
    if new:
        if ids or id_file or neighbours:
            raise InputError("--new makes a run's secret, and --id a node's token from it. Give one.")
        document = {"token": new_secret()}
    else:
        agents, secret = agents_from(ids, id_file), run_secret(credential_from(token_file))
        if secret is None:
            raise InputError(f"set {SECRET_VARIABLE} to the run's secret. `tickmesh token --new` makes one.")
        linked = checked_ids("--neighbour", values("--neighbour", neighbours))
        document = {"token": issue_token(secret, agents, linked), "agents": agents}
    if as_json:
        show_json(document)
    else:
        show(str(document["token"]))
