"""All that a program can rely on, a line for each thing. Run this file to list it for a release."""

import importlib
import inspect
import json
import tomllib
from typing import get_args

import pydantic
import typer

import tickmesh
from support import ROOT, cli_json, quadratic
from tickmesh import cli
from tickmesh.connect.points import Site
from tickmesh.coordinator.service.api import coordinator_app
from tickmesh.hvac.building import Building
from tickmesh.hvac.points import Points
from tickmesh.nodes import faults, objectives, registry, rules
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.service.api import node_app
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.messages import ToCoordinator, ToNode
from tickmesh.running.session import Session


def arguments(name, function):
    """A place is given where an argument may be passed by it. A new argument without a default is a break."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters):
        if one.kind is not one.KEYWORD_ONLY:
            yield f"argument {name} #{place}"
        if one.kind is not one.POSITIONAL_ONLY:
            yield f"argument {name} {one.name}" + f" #{place}" * (one.kind is not one.KEYWORD_ONLY)
        if one.default is not one.empty:
            yield f"default {name} {one.name} = {one.default!r}"
    needed = sum(one.default is one.empty for one in parameters)
    yield from (f"takes {name} {count}" for count in range(needed, len(parameters) + 1))


def members(name, cls):
    for base in cls.__mro__[1:]:
        if base.__module__ == "builtins" or base.__name__ in tickmesh.__all__:
            yield f"base {name} {base.__name__}"
    for base in (base for base in cls.__mro__ if base.__module__.startswith("tickmesh")):
        for member in {*vars(base), *inspect.get_annotations(base)}:
            if not member.startswith(("_", "model_")):
                yield f"member {name}.{member}"
                if inspect.isroutine(value := getattr(cls, member, None)) and callable(value):
                    yield from arguments(f"{name}.{member}", value)


def python():
    for name in tickmesh.__all__:
        yield f"name tickmesh.{name}"
        if inspect.isfunction(value := getattr(tickmesh, name)):
            yield from arguments(name, value)
        elif inspect.isclass(value):
            yield from members(name, value)
    result = tickmesh.simulate(quadratic())
    for name, value in (("Result", result), ("History", result.history)):
        yield from (f"member {name}.{member}" for member in vars(value) if not member.startswith("_"))
    yield from (f"member Result.events.{field}" for field in result.events[0]._fields)
    yield from (f"member StepMetrics.{field}" for field in tickmesh.step_metrics(result)._fields)
    yield from (f"result {key}" for key in [*result.to_dict(), *result.traffic, *result.seconds])
    for name in ("inspect", "certify"):
        yield from (f"{name} {key}" for key in getattr(tickmesh, name)(quadratic()))
    yield from (f"tune {key}" for key in tickmesh.tune(quadratic(), algorithms=["diging"]))


def commands(command, path):
    yield f"command {path}"
    for place, parameter in enumerate(command.params):
        if parameter.param_type_name == "argument":
            yield f"argument {path} #{place}"
        else:
            yield from (f"flag {path} {flag}" for flag in parameter.opts)
        if parameter.envvar:
            yield f"variable {path} {parameter.envvar}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def routes():
    async def accept(request):
        raise NotImplementedError

    session = Session(make_plan(tickmesh.scenario(quadratic())))
    apps = {
        "coordinator": coordinator_app(session.clock, session.journal, None, print, accept),
        "node": node_app(Host(["0"], "only"), None, accept),
    }
    for name, app in apps.items():
        yield from (
            f"route {name} {route.method} {route.resource.canonical}" for route in app.router.routes()
        )


def keys(path, model):
    def tables(annotation):
        if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
            yield annotation
        for inner in get_args(annotation):
            yield from tables(inner)

    for name, field in model.model_fields.items():
        yield f"key {path}.{field.alias or name}"
        for table in tables(field.annotation):
            yield from keys(f"{path}.{field.alias or name}", table)


def scenarios():
    yield from keys("scenario", tickmesh.Scenario)
    for sort, known in (
        ("rule", rules.RULES),
        ("objective", objectives.OBJECTIVES),
        ("fault", faults.FAULTS),
    ):
        for name in (name for name in known if known[name].__module__.startswith("tickmesh.")):
            yield f"{sort} {name}"
            yield from keys(name, known[name])


def stated(path, schema):
    """The keys in a JSON Schema, with defaults and choices. A variant goes by name: `algorithm[nids]`."""
    if "default" in schema:
        yield f"default {path} = {json.dumps(schema['default'])}"
    yield from (f"choice {path} = {json.dumps(choice)}" for choice in schema.get("enum", ()) if choice)
    for key, inner in schema.get("properties", {}).items():
        if inner:  # an empty one only makes room for a key that all variants share
            yield f"key {path}.{key}"
            yield from stated(f"{path}.{key}", inner)
    for variant in schema.get("allOf", ()):
        (tag,) = variant["if"]["properties"].values()
        yield from stated(f"{path}[{tag['const']}]", variant["then"])
    for inner in (*schema.get("anyOf", ()), *map(schema.get, ("items", "then", "else"))):
        if isinstance(inner, dict):
            yield from stated(path, inner)


def files():
    yield from stated("scenario", cli_json("schema"))
    for name, model in (("building", Building), ("log-points", Points), ("connect-points", Site)):
        yield from keys(name, model)


def messages():
    for message in {*get_args(ToCoordinator), *get_args(ToNode)}:
        yield from keys(f"message[{message.model_fields['type'].default}]", message)


def entries():
    script = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["scripts"]["tickmesh"]
    yield f"script {script}"
    yield f"entry points {registry.ENTRY_POINTS}"
    for name in ("__main__", "protocol", "nodes", "coordinator", "deploy", "deploy.probe"):
        if importlib.util.find_spec(f"tickmesh.{name}"):
            yield f"module tickmesh.{name}"


def surface():
    cli._find_commands()
    return {
        *python(),
        *commands(typer.main.get_command(cli.app), "tickmesh"),
        *routes(),
        *scenarios(),
        *files(),
        *messages(),
        *entries(),
    }


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
