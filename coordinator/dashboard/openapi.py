"""The OpenAPI description of the coordinator's HTTP API. Every JSON body is described by a pydantic model."""

from importlib.metadata import version
from typing import Any

from pydantic import BaseModel, ConfigDict

from tickmesh.coordinator.dashboard.controls import Pace, StepRequest
from tickmesh.coordinator.dashboard.responses import FaultEntry, Liveness, RunStatus
from tickmesh.protocol.tables import AgentId

Schema = dict[str, Any]
_REFERENCE = "#/components/schemas/{model}"
_TEXT = {"type": "string"}
_REFUSALS = {
    400: "The body is not valid.",
    401: "The run's secret is missing or wrong.",
    403: "The request is from another site's page, or for a name that is not the service's.",
    404: "There is no such fault.",
    409: "The run is over, or in no state for this.",
    413: "The body is too large.",
}


class FaultRequest(BaseModel):
    """The keys of a scenario's [[faults]] table, without start, stop and restart."""

    model_config = ConfigDict(
        extra="allow",
        defer_build=True,
        json_schema_extra={
            "examples": [
                {"kind": "stubborn", "nodes": ["3"], "value": 10},
                {"kind": "delayed", "nodes": ["3"], "ticks": 5},
                {"kind": "crash", "nodes": ["3"]},
                {"kind": "cut", "links": [["0", "1"]]},
            ]
        },
    )

    kind: str
    nodes: list[AgentId] | None = None


_NAMES: dict[type[BaseModel], str] = {
    Liveness: "Liveness",
    RunStatus: "Status",
    FaultEntry: "Entry",
    FaultRequest: "Fault",
    StepRequest: "Step",
    Pace: "Pace",
}
"""What the document calls each model. Generated clients take their type names from these."""


def _schemas() -> Schema:
    schemas: Schema = {}
    for model, name in _NAMES.items():
        schema = model.model_json_schema(ref_template=_REFERENCE)
        schemas |= schema.pop("$defs", {}) | {name: schema | {"title": name}}
    return schemas


def _reference(model: type[BaseModel]) -> Schema:
    return {"$ref": _REFERENCE.format(model=_NAMES[model])}


def _operation(
    name: str,
    summary: str,
    answer: Schema,
    *refusals: int,
    body: type[BaseModel] | None = None,
    code: int = 200,
    media: str = "application/json",
    guarded: bool = True,
) -> Schema:
    """`refusals` are those beyond what any guarded route, or any route with a `body`, can give."""
    responses: Schema = {str(code): {"description": "Done.", "content": {media: {"schema": answer}}}}
    operation = {"operationId": name, "summary": summary, "responses": responses}
    if guarded:
        refusals += (401,)
    else:
        operation["security"] = []
    if body is not None:
        refusals += (400, 413)
        operation["requestBody"] = {
            "required": any(field.is_required() for field in body.model_fields.values()),
            "content": {"application/json": {"schema": _reference(body)}},
        }
    for refusal in sorted([403, *refusals]):
        responses[str(refusal)] = {
            "description": _REFUSALS[refusal],
            "content": {"text/plain": {"schema": _TEXT}},
        }
    return operation


def description() -> Schema:
    status, entry = _reference(RunStatus), _reference(FaultEntry)
    fault_id = [{"name": "id", "in": "path", "required": True, "schema": {"type": "integer"}}]
    paths = {
        "/healthz": {"get": _operation("healthz", "Whether it is up.", _reference(Liveness), guarded=False)},
        "/status": {"get": _operation("status", "Where the run stands.", status)},
        "/metrics": {"get": _operation("metrics", "Prometheus metrics.", _TEXT, media="text/plain")},
        "/control/pause": {"post": _operation("pause", "Pause at the end of this window.", status, 409)},
        "/control/resume": {"post": _operation("resume", "Go on.", status, 409)},
        "/control/step": {
            "post": _operation("step", "Run some ticks, then pause.", status, 409, body=StepRequest)
        },
        "/control/pace": {
            "post": _operation("pace", "Set the pace from the next window on.", status, 409, body=Pace)
        },
        "/faults": {
            "get": _operation("faults", "Every fault, past and planned.", {"type": "array", "items": entry}),
            "post": _operation(
                "inject", "Start a fault, in a new epoch.", entry, 409, body=FaultRequest, code=201
            ),
        },
        "/faults/{id}": {
            "delete": _operation("heal", "Stop a fault, in a new epoch.", entry, 404, 409)
            | {"parameters": fault_id}
        },
        "/drill": {"get": _operation("drill", "The run so far as a drill.", _TEXT, media="application/toml")},
    }
    secret = {"type": "http", "scheme": "bearer", "description": "TICKMESH_TOKEN, if the run has one."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "tickmesh coordinator", "version": version("tickmesh")},
        "paths": paths,
        "security": [{"secret": []}],
        "components": {"schemas": _schemas(), "securitySchemes": {"secret": secret}},
    }
