"""What a search leaves: a drill for each cause, and a summary for programs."""

import glob
import shlex
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from tickmesh.drills.explore.search import Finding, Search
from tickmesh.output.files import write_file
from tickmesh.output.toml_text import as_toml
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import plain, relative_to
from tickmesh.reports.exploration import CAVEAT, PAGE, SUMMARY


class Folder:
    """Where the drills go. Nothing in it is replaced. One that nobody asked for is made only if needed."""

    def __init__(self, out: Path | None, name: str, options: Sequence[str]) -> None:
        """`options` are those that a replay needs too."""
        unused = (Path(f"{name}-found" + f"-{number}" * (number > 1)) for number in count(1))
        self.path = out or next(path for path in unused if not path.exists())
        self._name, self._options = name, options
        self.drills: list[Path] = []
        own = [self.path / SUMMARY, self.path / PAGE, *self.path.glob(f"{glob.escape(name)}-[0-9]*.toml")]
        if taken := next((path for path in own if path.exists()), None):
            raise InputError(f"{taken} exists already. Move it, or give --out another folder.")
        try:
            if out is not None:
                out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {out}: {error.strerror}.") from None

    def keep(self, finding: Finding) -> None:
        path = self.path.absolute() / f"{self._name}-{len(self.drills) + 1}.toml"
        document = plain(finding.drill.model_dump(exclude_none=True, exclude_unset=True))
        document = {"description": ""} | relative_to(document, path.parent)
        document["description"] = f"{finding.sentence[0].upper()}{finding.sentence[1:]}."
        write_file(path, as_toml(document).encode())
        self.drills.append(path)

    def replay(self, path: Path) -> str:
        return shlex.join(["tickmesh", "drill", str(path), *self._options])


def summary(name: str, search: Search, folder: Folder) -> dict[str, Any]:
    """As `--json` prints it."""
    subject = search.subject
    findings = [
        {
            "sentence": finding.sentence,
            "also": finding.also,
            "faults": plain(finding.faults),
            "status": finding.attempt.status,
            "reason": finding.attempt.reason,
            "unmet": [check.text for check in finding.attempt.unmet],
            "first": finding.first,
            "schedules": finding.schedules,
            "drill": str(path),
            "replay": folder.replay(path),
        }
        for finding, path in zip(search.findings, folder.drills, strict=True)
    ]
    return {
        "name": name,
        "passed": not findings,
        "found": [finding["drill"] for finding in findings],
        "findings": findings,
        "seed": search.seed,
        "schedules": search.tried,
        "failed": search.failed,
        "refused": dict(search.refusals),
        "margins": search.margins and search.margins | {"note": CAVEAT},
        "algorithm": subject.plan.scenario.algorithm.model_dump(),
        "expect": subject.scenario.document()["expect"],
        "explore": subject.explore.model_dump(),
    }
