"""The objects of the model building, and the points file that goes with them."""

from collections.abc import Mapping
from typing import Any

from tickmesh.connect.points import FORMAT, ConnectedHandler
from tickmesh.hvac.building import Building
from tickmesh.hvac.floor.layout import by_facade
from tickmesh.output.toml_text import as_toml

PRIORITY = 14
INTERVAL = 5.0
LITRES = 1000 / 1.2
"""L/s for each kg/s."""
_SUPPLY_OBJECTS = {
    "setpoint": "analog-value,1",
    "outdoors": "analog-input,1",
    "return_air": "analog-input,2",
    "enable": "binary-value,1",
    "command": "analog-value,1",
    "heartbeat": "analog-value,2",
}
_LIMITS = ("min_flow", "max_flow")


def supply_objects(humid: bool) -> dict[str, str]:
    """`humid` is for a day that has a dew point."""
    return _SUPPLY_OBJECTS | ({"dew_point": "analog-input,3"} if humid else {})


def zone_objects(number: int) -> dict[str, str]:
    roles = ("temperature", "discharge", "flow")
    return {role: f"analog-input,{100 * (number + 1) + at}" for at, role in enumerate(roles, 1)}


def limit_objects(number: int) -> dict[str, str]:
    """A box's settings, which our own points file gives as constants."""
    return {role: f"analog-value,{100 * (number + 1) + at}" for at, role in enumerate(_LIMITS, 1)}


def points_file(building: Building, device: str, speed: float, humid: bool = False) -> str:
    given = building.model_dump(include={"air_handler", "comfort", "prices"}, exclude_defaults=True)
    handler = {key: value for key, value in given.pop("air_handler", {}).items() if key != "safe"}
    rate = building.air_handler.max_rate or ConnectedHandler.model_fields["max_rate"].default
    handler |= building.air_handler.model_dump(include={"low", "high"}) | {"max_rate": rate * speed}
    layout = by_facade(building)
    document: Mapping[str, Any] = {
        "format": FORMAT,
        "interval": INTERVAL,
        "bacnet": {"priority": PRIORITY},
        "air_handler": handler | {"points": {"device": device} | supply_objects(humid)},
        **{table: keys for table, keys in given.items() if keys},
        **({"agents": {"links": building.agents.links}} if building.agents.links else {}),
        "zones": {
            name: {"device": device, **zone_objects(number)}
            | {key: f"{LITRES * getattr(zone, key):.1f} L/s" for key in _LIMITS}
            | {"place": list(layout[name])}
            for number, (name, zone) in enumerate(building.zones.items())
        },
    }
    heading = f"# The model building. It runs {speed:g} times as fast as a real one, and max_rate with it.\n"
    return heading + as_toml(document)
