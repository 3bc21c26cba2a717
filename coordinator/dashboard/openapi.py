"""The OpenAPI description of the coordinator's HTTP API. Request bodies are described by their own models."""

from importlib.metadata import version
from typing import Any

from tickmesh.coordinator.dashboard.controls import Pace, StepRequest

Schema = dict[str, Any]
_INTEGER, _TEXT, _BOOLEAN = {"type": "integer"}, {"type": "string"}, {"type": "boolean"}
_MEASURE, _IDS = {"type": ["number", "null"]}, {"type": "array", "items": _TEXT}
_REFUSALS = {
    "400": "The body is not valid.",
    "401": "The run's secret is missing or wrong.",
    "403": "The request is from another site's page, or for a name that is not the service's.",
    "404": "There is no such fault.",
    "409": "The run is over, or in no state for this.",
}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _operation(
    name: str,
    summary: str,
    answer: Schema,
    refusals: str = "",
    code: str = "200",
    media: str = "application/json",
) -> Schema:
    responses: Schema = {code: {"description": "Done.", "content": {media: {"schema": answer}}}}
    for refusal in sorted(["401", "403", *refusals.split()]):
        responses[refusal] = {"description": _REFUSALS[refusal], "content": {"text/plain": {"schema": _TEXT}}}
    return {"operationId": name, "summary": summary, "responses": responses}


def _body(name: str, required: bool = True) -> Schema:
    return {"requestBody": {"required": required, "content": {"application/json": {"schema": _named(name)}}}}


def _schemas() -> Schema:
    fault = {
        "type": "object",
        "description": "The keys of a scenario's [[faults]] table. A new one has no start, stop or restart.",
        "properties": {"kind": _TEXT, "nodes": {"type": "array", "items": {"type": ["string", "integer"]}}},
        "required": ["kind"],
        "examples": [
            {"kind": "stubborn", "nodes": ["3"], "value": 10},
            {"kind": "delayed", "nodes": ["3"], "ticks": 5},
            {"kind": "crash", "nodes": ["3"]},
            {"kind": "cut", "links": [["0", "1"]]},
        ],
    }
    status = _object(
        state=_TEXT | {"description": "starting, running, paused, or the status with which the run ended."},
        tick=_INTEGER,
        epoch=_INTEGER,
        agents=_INTEGER,
        nodes={"type": "object", "additionalProperties": _TEXT, "description": "Each node's URL, by name."},
        waiting_for=_IDS,
        lost=_IDS,
        suspects=_IDS,
        error=_MEASURE,
        disagreement=_MEASURE,
        period={"type": "number"},
        pause_at={"type": ["integer", "null"], "description": "The tick at which the run pauses."},
    )
    return {
        "Status": status,
        "Fault": fault,
        "Entry": _object(id=_INTEGER, active=_BOOLEAN, fault=_named("Fault")),
        "Step": StepRequest.model_json_schema(),
        "Pace": Pace.model_json_schema(),
    }


def description() -> Schema:
    status, entry = _named("Status"), _named("Entry")
    healthy = {"200": {"description": "The coordinator is up."}}
    fault_id = [{"name": "id", "in": "path", "required": True, "schema": _INTEGER}]
    paths = {
        "/healthz": {"get": {"operationId": "healthz", "security": [], "responses": healthy}},
        "/status": {"get": _operation("status", "Where the run stands.", status)},
        "/metrics": {"get": _operation("metrics", "Prometheus metrics.", _TEXT, media="text/plain")},
        "/control/pause": {"post": _operation("pause", "Pause at the end of this window.", status, "409")},
        "/control/resume": {"post": _operation("resume", "Go on.", status, "409")},
        "/control/step": {
            "post": _operation("step", "Run some ticks, then pause.", status, "400 409")
            | _body("Step", False)
        },
        "/control/pace": {
            "post": _operation("pace", "Set the pace from the next window on.", status, "400 409")
            | _body("Pace")
        },
        "/faults": {
            "get": _operation("faults", "Every fault, past and planned.", {"type": "array", "items": entry}),
            "post": _operation("inject", "Start a fault, in a new epoch.", entry, "400 409", code="201")
            | _body("Fault"),
        },
        "/faults/{id}": {
            "delete": _operation("heal", "Stop a fault, in a new epoch.", entry, "404 409")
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
