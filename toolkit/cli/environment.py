"""The services' flags, each of which may also come from the environment: `--id-file` is TICKMESH_ID_FILE."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tickmesh.protocol.errors import InputError
from tickmesh.protocol.ids import checked_ids


def _variable(flag: str) -> str:
    return "TICKMESH_" + flag.removeprefix("--").upper().replace("-", "_")


def single(flag: str, metavar: str | None, text: str, **bounds: Any) -> Any:
    return Option(flag, metavar=metavar, help=text, envvar=_variable(flag), **bounds)


def repeated(flag: str, metavar: str, text: str) -> Any:
    """Read it with `values`, since the parser would cut a variable at every space."""
    return Option(flag, metavar=metavar, help=f"{text} May repeat.  [env var: {_variable(flag)}]")


def values(flag: str, given: list[str] | None) -> list[str]:
    return given or entries(os.environ.get(_variable(flag), ""), _variable(flag))


def entries(text: str, where: str) -> list[str]:
    """A JSON list, or else one entry on each line."""
    if not text.lstrip().startswith("["):
        return [line.strip() for line in text.split("\n") if line.strip()]
    try:
        listed = json.loads(text)
    except (ValueError, RecursionError):
        listed = None
    if listed is None or not all(type(entry) in (str, int) for entry in listed):
        raise InputError(f'{where}: write a JSON list such as ["a", "b"], or one entry on each line.')
    return [str(entry) for entry in listed]


Ids = Annotated[list[str] | None, repeated("--id", "ID", "An agent that the node hosts.")]
IdFile = Annotated[Path | None, single("--id-file", "FILE", "The node's agents, one on each line.")]
Neighbours = Annotated[
    list[str] | None,
    repeated("--neighbour", "ID", "Whom it links to, in place of any neighbours that it had."),
]
TokenFile = Annotated[
    Path | None, single("--token-file", "FILE", "Read the credential here, and not from TICKMESH_TOKEN.")
]
PublicUrl = Annotated[
    str | None,
    single("--public-url", "URL", "Where browsers find the dashboard, behind a proxy or in a notebook."),
]


def agents_from(ids: list[str] | None, file: Path | None) -> list[str]:
    from tickmesh.readers.text import read_text

    agents = ids or ([] if file else values("--id", None))
    if file is not None:
        agents = agents + entries(read_text(file), str(file))
    if not agents:
        raise InputError("name the node's agent with --id, or with TICKMESH_ID.")
    return checked_ids("--id", agents)


def credential_from(file: Path | None) -> str | None:
    """No message quotes the credential, nor the file's name, which may be a credential given by mistake."""
    from tickmesh.protocol.credentials import checked, given
    from tickmesh.readers.text import decode_text, read_bytes

    if file is None:
        return given(None)
    try:
        return checked(decode_text(file, read_bytes(file), None, [], "save it as UTF-8"), "--token-file")
    except InputError as error:
        raise InputError(str(error).replace(f"{file}:", "--token-file:", 1)) from None
