"""An EnergyPlus model, held as epJSON, which EnergyPlus itself makes of an IDF file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from tickmesh.hvac.energyplus.engine import bundled, expand_templates, started
from tickmesh.protocol.errors import InputError
from tickmesh.readers.text import read_text

OFFICE = "RefBldgMediumOfficeNew2004_Chicago.idf"


def folded(name: object) -> str:
    """EnergyPlus ignores the case of a name, but only that of its ASCII letters."""
    return str(name).encode().upper().decode()


class Item(NamedTuple):
    kind: str
    name: str
    fields: dict[str, Any]

    @property
    def key(self) -> str:
        return folded(self.name)

    def ref(self, field: str) -> str:
        """The name that a field holds, folded; empty if there is none."""
        return folded(self.fields.get(field, ""))

    def refs(self, ending: str) -> list[str]:
        """The names in all fields whose own names end so, those in lists too."""
        lists = [rows for rows in self.fields.values() if isinstance(rows, list)]
        rows = [self.fields, *(row for rows in lists for row in rows)]
        return [folded(value) for row in rows for key, value in row.items() if key.endswith(ending)]

    def number(self, *endings: str) -> float | None:
        """The first positive number in a field whose name ends in one of these ways."""
        values = (value for key, value in self.fields.items() if key.endswith(endings))
        return next((float(value) for value in values if isinstance(value, int | float) and value > 0), None)


class BuildingModel:
    def __init__(self, source: str, objects: dict[str, dict[str, dict[str, Any]]]) -> None:
        self.source, self.objects = source, objects

    def all(self, *kinds: str) -> Iterator[Item]:
        """A kind that ends in a colon stands for all that begin so."""
        families = tuple(kind for kind in kinds if kind.endswith(":"))
        for kind, named in self.objects.items():
            if kind in kinds or kind.startswith(families):
                yield from (Item(kind, name, fields) for name, fields in named.items())

    def named(self, names: list[str], *kinds: str) -> list[Item]:
        return [item for item in self.all(*kinds) if item.key in names]

    def nodes(self, name: str) -> list[str]:
        """For a field that names a node or a list of nodes."""
        lists = self.named([name], "NodeList")
        return lists[0].refs("node_name") if lists else [name]


async def read_model(name: str) -> BuildingModel:
    """`office`, or an IDF or epJSON file."""
    path = bundled(OFFICE) if name == "office" else Path(name)
    if not path.is_file():
        raise InputError(
            f"--energyplus {name}: there is no such file. Name an IDF or epJSON file, or office."
        )
    if path.suffix.lower() in (".osm", ".imf", ".epw", ".xml", ".gbxml"):
        raise InputError(f"--energyplus {name}: this is no IDF or epJSON file. Export the model as one.")
    text = read_text(path)
    is_json = text.lstrip().startswith("{")
    with TemporaryDirectory(prefix="tickmesh-") as scratch:
        folder = Path(scratch)
        if is_json:  # converting it has EnergyPlus check it against its schema
            await _convert(folder, name, text, "in.epJSON")
            if '"HVACTemplate:' in text:
                text, is_json = (folder / "in.idf").read_text(encoding="utf-8"), False
        if not is_json:
            await _convert(folder, name, text, "in.idf")
            text = (folder / "in.epJSON").read_text(encoding="utf-8")
    model = BuildingModel(name, json.loads(text))
    for item in model.all("Schedule:File", "Schedule:File:Shading"):  # the model is run in another folder
        item.fields["file_name"] = str(path.resolve().parent / item.fields["file_name"].replace("\\", "/"))
    return model


async def _convert(folder: Path, subject: str, text: str, name: str) -> None:
    (folder / name).write_text(text, encoding="utf-8")
    if name == "in.idf" and re.search(r"(?im)^[^!\n]*HVACTemplate:", text):
        await expand_templates(folder, subject)
    async with started(folder, subject, ["--convert-only", name]) as engine:
        await engine.receive()
