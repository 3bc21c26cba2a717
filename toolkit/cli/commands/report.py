"""`tickmesh report`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tickmesh.cli import app
from tickmesh.cli.options import Json
from tickmesh.protocol.errors import InputError, unknown

_KINDS = ("csv", "npz", "svg", "png")
_MEMORY = 256 * 2**20
"""For estimates that are only drawn, of all records together."""
_OUT = "The page, or a folder for report.html. By default the record's folder; for several records, this one."


@app.command()
def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Run records; several are compared.")],
    out: Annotated[Path | None, Option("--out", metavar="PATH", help=_OUT)] = None,
    exports: Annotated[
        list[str] | None,
        Option("--export", metavar="KINDS", help="Also write some of csv,npz,svg,png beside the page."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    as_json: Json = False,
) -> None:
    """Turn run records into one HTML page, and export their numbers and figures."""
    from tickmesh.cli.output import show, show_json
    from tickmesh.coordinator.record.writer import DATABASE
    from tickmesh.deploy.logs import say
    from tickmesh.reports.exploration import SUMMARY, stored_page
    from tickmesh.reports.exports import export
    from tickmesh.reports.page import missing, report_page
    from tickmesh.reports.study import STUDY, StoredStudy
    from tickmesh.results.records import Recorded

    kinds = dict.fromkeys(kind.strip().lower() for given in exports or [] for kind in given.split(","))
    for kind in kinds:
        if kind not in _KINDS:
            raise InputError(f"--export: {unknown('kind', kind, _KINDS)}")
    memory = None if {"csv", "npz"} & kinds.keys() else _MEMORY // len(folders)
    explored = next((folder for folder in folders if (folder / SUMMARY).exists()), None)
    if explored and (kinds or len(folders) > 1):
        raise InputError(f"{explored} holds a search for faults, which has no run to export or compare.")
    study = StoredStudy.read(folders[0]) if len(folders) == 1 and (folders[0] / STUDY).exists() else None
    named = (
        {} if explored or (study and not kinds and not (folders[0] / DATABASE).exists()) else _named(folders)
    )
    records = {name: Recorded(one, memory) for name, one in named.items()}
    page = out or (folders[0] if len(folders) == 1 else Path())
    page = page if page.suffix.lower() in (".html", ".htm") else page / "report.html"
    text = stored_page(explored) if explored else study.page() if study else report_page(records)
    files = {page: text.encode(errors="replace")}
    for kind in kinds:
        files |= {page.parent / name: content for name, content in export(records, kind).items()}
    _write(files, force)

    runs = [
        {"name": name, "status": record.ending.outcome.status, "missing": missing(record)}
        for name, record in records.items()
    ]
    for run in runs:
        for note in run["missing"]:
            say(f"note: {run['name']}: {note}")
    if as_json:
        show_json({"report": str(page), "files": [str(path) for path in files], "runs": runs})
    else:
        show("\n".join(f"wrote {path}" for path in files))


def _named(folders: list[Path]) -> dict[str, Path]:
    """By the ends of their paths, as far as it takes to tell them apart."""
    paths = [Path(os.path.abspath(folder)).parts[1:] for folder in folders]
    for depth in range(1, 1 + max(1, *map(len, paths))):
        names = ["-".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(names):
            return dict(zip(names, folders, strict=True))
    raise InputError("a run record is named twice. Name each once.")


def _write(files: dict[Path, bytes], force: bool) -> None:
    """All are checked before any is written."""
    try:
        for path, content in files.items():
            if path.exists() and not force and path.read_bytes() != content:
                raise InputError(f"{path} exists. Choose another --out, or replace it with --force.")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another --out.") from None
