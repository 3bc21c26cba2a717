"""A site of three zones for `tickmesh connect`, and what its zones should agree on."""

import json
from datetime import datetime

import numpy as np

from tickmesh.hvac.building import ControlSettings
from tickmesh.hvac.costs import Air, BoxReadings, zone_keys
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical

CFM = 0.3048**3 / 60 * 1.2
ZONES = {"east": (75.2, 60.8, 800.0), "west": (69.8, 86.0, 200.0), "core": (75.2, 60.8, 500.0)}
"""Zone and discharge air in °F, and flow in cfm. Each box passes 200 to 1,000 cfm."""
SETPOINT, OUTDOORS = 60.8, 50.0
DEVICE = "127.0.0.1:47808"


def celsius(fahrenheit):
    return (fahrenheit - 32) / 1.8


def site_document(**changes):
    """Zone k has the analog inputs 10k + 1 to 10k + 3."""
    supply = {
        "setpoint": "AV:1",
        "command": "AV:1",
        "heartbeat": "AV:2",
        "outdoors": "AI:1",
        "enable": "BV:1",
    }
    zones = {
        name: {"device": DEVICE, "min_flow": "200 cfm", "max_flow": "1000 cfm"}
        | {role: f"AI:{10 * number + at}" for at, role in enumerate(("temperature", "discharge", "flow"), 1)}
        for number, name in enumerate(ZONES, 1)
    }
    handler = {"points": {"device": DEVICE} | supply}
    return {
        "format": 1,
        "interval": 1,
        "bacnet": {"priority": 12},
        "air_handler": handler,
        "zones": zones,
    } | changes


def best_setpoint(without=(), setpoint=SETPOINT):
    """In °C, by trying every thousandth of a degree on the zones' summed cost."""
    zone, discharge, flow = np.transpose([row for name, row in ZONES.items() if name not in without])
    box = BoxReadings(flow * CFM, celsius(discharge), celsius(zone), 21.0, 24.0, 200 * CFM, 1000 * CFM)
    air = Air(supply_air=celsius(setpoint), outdoors=celsius(OUTDOORS))
    cost = HvacPhysical.parse(zone_keys(ControlSettings(), box, air, datetime.now()))
    return min(np.linspace(12, 18, 6001), key=lambda x: cost.value(np.full((len(zone), 1), x)).sum())


def interval(connector, wanted=lambda status: True, **equal):
    """The next interval that `tickmesh connect --json` reports and that is as wanted."""
    for _, line in zip(range(60), connector.stdout, strict=False):
        status = json.loads(line)
        if equal.items() <= status.items() and wanted(status):
            return status
    connector.kill()
    raise AssertionError(
        f"no such interval came: {locals().get('line')}\n{connector.communicate()[1][-3000:]}"
    )
