"""Real answers of the coordinator, held against its OpenAPI document."""

import jsonschema
import pytest
from live import live

from support import quadratic
from tickmesh.coordinator.dashboard.openapi import description
from tickmesh.protocol.limits import BODY_BYTES

DOCUMENT = description()
SCHEMAS = DOCUMENT["components"]["schemas"]
CLOSED = {"schemas": {name: {"additionalProperties": False} | schema for name, schema in SCHEMAS.items()}}
"""The document lets a later release add keys. Here, a key that it does not name is an error."""
OPERATIONS = {(method, path): one for path, all_ in DOCUMENT["paths"].items() for method, one in all_.items()}
BODIES = {"/faults": SCHEMAS["Fault"]["examples"][0], "/control/pace": {"period": 0}, "/control/step": {}}


@pytest.mark.parametrize("recorded", [False, True])
async def test_every_answer_is_described_and_every_described_answer_occurs(recorded, tmp_path):
    seen = set()

    async def ask(method, path, fault=0, **options):
        async with run.client.request(method, run.service.url + path.format(id=fault), **options) as response:
            content = OPERATIONS[method, path]["responses"][str(response.status)]["content"]
            body = await (response.json() if response.content_type == "application/json" else response.text())
        jsonschema.validate(body, content[response.content_type]["schema"] | {"components": CLOSED})
        seen.add((method, path, str(response.status)))

    async with live(quadratic(), "a secret of some length", tmp_path / "run" if recorded else None) as run:
        for method, path in OPERATIONS:
            await ask(method, path, json=BODIES.get(path))
            await ask(method, path, headers={"Authorization": "Bearer wrong"})
            await ask(method, path, headers={"Origin": "http://localhost:1"})
        for path in BODIES:
            await ask("post", path, json=[])
            await ask("post", path, data=b" " * (BODY_BYTES + 1))
        await ask("delete", "/faults/{id}", fault=99)
        run.service.interrupt()
        for method, path in OPERATIONS:
            await ask(method, path, json=BODIES.get(path))
    assert seen == {(*route, code) for route, one in OPERATIONS.items() for code in one["responses"]}
