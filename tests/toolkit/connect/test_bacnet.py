"""Against an independent BACnet stack, in a namespace with loopback alone."""

import asyncio
import json
import signal
import socket
import struct
import tomllib

import pytest
from bacnet_peer import Peer
from namespaces import require
from sites import CFM, DEVICE, OUTDOORS, SETPOINT, ZONES, best_setpoint, celsius, interval, site_document

from support import cli, until, write
from tickmesh.connect import discovery
from tickmesh.connect.agents import checked_scenario
from tickmesh.connect.check import check_points
from tickmesh.connect.points import Bacnet, Site

SITE = {"setpoint": SETPOINT, "outdoors": OUTDOORS, "zones": list(ZONES.values())}


@pytest.fixture
def peer(space):
    peers = []
    yield lambda site=SITE: peers.append(Peer(space, site)) or peers[-1]
    for one in peers:
        one.close()


def test_a_check_converts_units_and_names_each_bad_point_and_writes_nothing(peer, inside, tmp_path):
    device, document = peer(), site_document(bacnet={"timeout": 2})
    device.write("ANALOG_INPUT,21", "boolean", True, "OUT_OF_SERVICE")
    document["air_handler"]["points"] |= {"command": "AV:3", "return_air": "AI:3", "dew_point": "AI:99"}
    document["zones"]["west"]["flow"] = {"object": "AI:4", "unit": "cfm"}
    document["zones"]["core"] |= {
        "flow": "AI:2",
        "temperature": {"object": "AI:3", "unit": "F"},
        "discharge": {"object": "AI:32", "unit": "C"},
        "cooling_setpoint": {"object": "AI:3", "unit": "C"},
        "humidity": {"object": "AI:1", "device": "127.0.0.1:47999"},
    }
    report = inside("connect", write(tmp_path / "p.toml", document), "--check", "--json").result(status=1)
    found = {point["name"]: point for point in report["points"]}
    assert {name: point["problem"].split(".")[0] for name, point in found.items() if point["problem"]} == {
        "air_handler.points.command": "has no priority array, so a write could not be taken back",
        "air_handler.points.return_air": "states no unit",
        "air_handler.points.dew_point": "is refused by its device: unknown-object",
        "zones.west.temperature": "is out of service",
        "zones.west.flow": "is in pascals, but the points file says cfm",
        "zones.core.flow": "is in %, which is no unit of flow",
        "zones.core.discharge": "is in °F, but the points file says °C",
        "zones.core.cooling_setpoint": "reads 72 °C, which is implausible",
        "zones.core.humidity": "does not answer",
    }
    assert found["zones.east.temperature"]["value"] == pytest.approx(24)
    assert found["zones.east.flow"]["value"] == pytest.approx(800 * CFM)
    assert found["zones.core.temperature"]["value"] == pytest.approx(celsius(72))
    assert (device.read("ANALOG_VALUE,3"), device.read("ANALOG_VALUE,2")) == (0, 0)


def test_it_advises_the_best_setpoint_of_the_sound_zones_and_writes_nothing(peer, inside, tmp_path):
    device, everyone, without_east = peer(), best_setpoint(), best_setpoint(without=["east"])
    assert 12.5 < everyone < 17.5
    assert abs(everyone - without_east) > 0.3
    connector = inside("connect", write(tmp_path / "p.toml", site_document()), "--json")
    interval(connector, lambda now: now["advice"] == pytest.approx(everyone, abs=0.05), state="advising")
    device.write("ANALOG_INPUT,13", "boolean", True, "OUT_OF_SERVICE")
    out = {"east": "flow is out of service"}
    interval(connector, lambda now: now["advice"] == pytest.approx(without_east, abs=0.05), sitting_out=out)
    device.write("ANALOG_INPUT,11", "boolean", True, "OUT_OF_SERVICE")
    connector.expect("east sits out: temperature is out of service")
    device.write("ANALOG_INPUT,21", "boolean", True, "OUT_OF_SERVICE")
    interval(connector, advice=None, reason="only 1 of 3 zones can take part")
    connector.terminate()
    assert connector.wait() == 130
    assert (device.slot(12), device.slot(12, "ANALOG_VALUE,2")) == (None, None)


def test_it_writes_at_its_priority_and_relinquishes_for_each_cause(peer, inside, tmp_path):
    device, log = peer(), tmp_path / "writes.jsonl"
    device.write("ANALOG_VALUE,1", "real", 50.0, priority=12)  # left by a writer that was killed
    device.write("BINARY_VALUE,1", "enumerated", 0, priority=8)
    path = write(tmp_path / "p.toml", site_document())
    connector = inside("connect", path, "--write", "--log", log, "--json", "--set", "air_handler.max_rate=36")
    interval(connector, state="advising", reason="the enable point is off")
    assert device.slot(12) is None

    device.write("BINARY_VALUE,1", "enumerated", 1, priority=8)
    interval(connector, state="writing")
    assert until(lambda: device.slot(12)) == pytest.approx(SETPOINT, abs=1)
    beat = until(lambda: device.slot(12, "ANALOG_VALUE,2"))
    until(lambda: (device.slot(12, "ANALOG_VALUE,2") or 0) > beat, "the next heartbeat")

    device.write("ANALOG_INPUT,1", "boolean", True, "OUT_OF_SERVICE")
    interval(connector, state="waiting", reason="the air handler's outdoors is out of service")
    assert (device.slot(12), device.read("ANALOG_VALUE,1")) == (None, pytest.approx(SETPOINT))

    device.close()
    interval(connector, lambda now: "stale" in now["reason"], state="waiting")
    device = peer()
    interval(connector, state="writing")
    until(lambda: device.slot(12), "a write to the device that has restarted")
    connector.send_signal(signal.SIGHUP)
    assert connector.wait() == 130
    assert (device.slot(12), device.slot(12, "ANALOG_VALUE,2")) == (None, None)

    entries = [entry for entry in map(json.loads, log.read_text().splitlines()) if entry["role"] == "command"]
    assert {entry["priority"] for entry in entries} == {12}
    assert (entries[0]["value"], entries[-1]["value"]) == (None, None)
    first = next(entry for entry in entries if entry["value"])
    assert (abs(first["value"] - SETPOINT), first["unit"]) == (pytest.approx(0.018, abs=2e-4), "°F")


def test_it_yields_to_an_operator_to_a_mode_and_to_a_warm_up(peer, inside, tmp_path):
    device, document, step = peer(), site_document(), 0.54
    document["air_handler"]["max_rate"] = 0.3 * 3600
    document["air_handler"]["points"]["mode"] = {"object": "MSV:1", "allow": [1, 2]}
    connector = inside("connect", write(tmp_path / "p.toml", document), "--write", "--json")
    interval(connector, state="writing")

    device.write("ANALOG_VALUE,1", "real", 54.0, priority=8)
    for _ in range(2):
        interval(
            connector, state="overridden", written=None, reason="priority 8 holds the set-point at 12.22 °C"
        )
    assert device.slot(12) == pytest.approx(54)
    device.release("ANALOG_VALUE,1", 8)
    # The step is shorter when the last write came late in its interval.
    assert 54.01 < interval(connector, state="writing")["written"] * 1.8 + 32 < 54.01 + step

    device.write("MULTI_STATE_VALUE,1", "unsigned", 3, priority=8)
    interval(connector, lambda now: "is not allowed" in now["reason"], state="advising")
    assert device.slot(12) is None
    device.write("MULTI_STATE_VALUE,1", "unsigned", 2, priority=8)
    interval(connector, state="writing")

    device.write("ANALOG_VALUE,1", "real", 95.0, priority=16)  # our own write hides it
    interval(connector, lambda now: "asks for 35.0 °C" in now["reason"], state="overridden")
    assert (device.slot(12), device.read("ANALOG_VALUE,1")) == (None, 95)


def test_a_write_whose_answer_is_cut_off_is_taken_back_before_any_other(peer, inside, space, tmp_path):
    require("nft")
    device, log = peer(), tmp_path / "writes.jsonl"
    document = site_document(bacnet={"priority": 12, "timeout": 0.6, "address": "127.0.0.1:47901"})
    connector = inside("connect", write(tmp_path / "p.toml", document), "--write", "--json", "--log", log)
    interval(connector, state="writing")
    # The first SimpleACK is lost, and from then on every packet to or from the connector.
    rules = """table ip cut {
        set down { type inet_service; flags dynamic; }
        chain in { type filter hook input priority 0; udp sport @down drop; udp dport @down drop;
                   udp dport 47901 @th,112,8 0x20 add @down { udp dport } drop; }
    }"""
    space.run("nft", "-f", "-", script=rules)
    interval(connector, lambda now: "does not answer" in now["reason"], written=None)
    assert device.slot(12) is not None
    space.run("nft", "flush", "ruleset")
    interval(connector, state="writing")
    entries = [entry for entry in map(json.loads, log.read_text().splitlines()) if entry["role"] == "command"]
    lost = next(at for at, entry in enumerate(entries) if "failed" in entry)
    resumed = next(at for at, entry in enumerate(entries) if at > lost and entry["value"])
    assert entries[lost]["value"] is not None
    assert (entries[resumed - 1]["value"], "failed" in entries[resumed - 1]) == (None, False)
    assert entries[resumed]["value"] == pytest.approx(SETPOINT, abs=0.01)


def test_another_stacks_objects_give_a_draft_that_says_what_is_missing(peer, inside):
    peer()
    draft = inside("connect", "--discover", DEVICE).communicate()[0]
    document = tomllib.loads(draft)
    assert document["zones"]["VAV-2"] == {"device": DEVICE} | {
        role: f"analog-input,{at}" for at, role in enumerate(("temperature", "discharge", "flow"), 21)
    }
    supply = document["air_handler"]["points"]
    assert (supply["outdoors"], supply["command"]) == ("analog-input,1", "analog-value,1")
    assert draft.count('# max_flow = ""  # missing') == 3
    assert "analog-input,4: 'duct pressure', pascals" in draft.partition("# Not used")[2]


def test_a_device_that_refuses_the_wildcard_instance_is_asked_who_it_is(peer, space, monkeypatch):
    peer()
    monkeypatch.setattr(discovery, "_ANY_DEVICE", "device,99")
    found = space.call(lambda: asyncio.run(discovery.discover([DEVICE], Bacnet(), print)))
    assert {one.identifier: one.name for one in found}["multi-state-value,1"] == "mode"


def test_it_relinquishes_when_the_agents_are_cut_in_two(peer, inside, tmp_path):
    device, ports = peer(), dict(zip(ZONES, (7411, 7412, 7413), strict=True))
    document = site_document(interval=2, agents={"links": [["east", "west"], ["west", "core"]]})
    for name, port in ports.items():
        document["zones"][name]["node"] = f"127.0.0.1:{port}"
    (tmp_path / "zones.toml").write_text(checked_scenario(Site.parse(document)), encoding="utf-8")
    coordinator = inside("coordinator", tmp_path / "zones.toml", "--port", 7400)
    joining = "node", "--coordinator", "127.0.0.1:7400"
    nodes = {name: inside(*joining, "--id", name, "--port", port) for name, port in ports.items()}
    connector = inside("connect", write(tmp_path / "p.toml", document), "--write", "--json")
    best = pytest.approx(best_setpoint(), abs=0.05)
    interval(connector, lambda now: now["advice"] == best, state="writing")
    coordinator.kill()
    nodes["west"].kill()
    lost = interval(connector, lambda now: "no agreement" in now["reason"] and now["sitting_out"])
    assert (list(lost["zones"]), device.slot(12)) == (["east", "core"], None)


def test_a_relinquish_that_fails_at_the_end_is_an_error(peer, inside, tmp_path):
    device, document = peer(), site_document(bacnet={"priority": 12, "timeout": 1})
    document["air_handler"]["points"]["heartbeat"] = "BV:2"
    connector = inside("connect", write(tmp_path / "p.toml", document), "--write", "--json")
    for state in (1, 0):
        until(lambda state=state: device.slot(12, "BINARY_VALUE,2") == state, "the heartbeat to toggle")
    interval(connector, state="writing")
    device.close()
    connector.terminate()
    connector.expect("error: 127.0.0.1:47808 analog-value,1 could not be relinquished")
    assert connector.wait() == 1


class Router(asyncio.DatagramProtocol):
    """Station 5 of network 2001, from clauses 6 and 20 of the standard. It knows only ReadProperty."""

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, sender):
        if not data[5] & 0x20 or data[6:10] != b"\x07\xd1\x01\x05":
            return
        invoke, service, asked = data[13], data[14], data[15:]
        apdu = bytes([0x60, invoke, 9])  # reject: unrecognized service
        if service == 12:
            flags = 0x40 if asked[4] == 12 else 0  # the object of instance 12 is faulted
            values = {85: b"\x44" + struct.pack(">f", 295.15), 111: bytes([0x82, 4, flags]), 117: b"\x91\x3f"}
            apdu = bytes([0x30, invoke, 12]) + asked + b"\x3e" + values[asked[6]] + b"\x3f"
        npdu = b"\x01\x08\x07\xd1\x01\x05" + apdu
        self.transport.sendto(b"\x81\x0a" + struct.pack(">H", 4 + len(npdu)) + npdu, sender)


def test_a_simple_device_behind_a_router_is_read_with_its_fault_flag(space):
    document = site_document(bacnet={"timeout": 2})
    document["zones"]["east"]["device"] = "2001:5@127.0.0.1:47810"

    async def check():
        loop = asyncio.get_running_loop()
        router, _ = await loop.create_datagram_endpoint(Router, ("127.0.0.1", 47810))
        try:
            return {found.name: found for found in await check_points(Site.parse(document))}
        finally:
            router.close()

    found = space.call(lambda: asyncio.run(check()))
    assert found["zones.east.temperature"][3:5] == ("K", pytest.approx(22, abs=1e-4))
    assert found["zones.east.discharge"].problem == "is faulted"


def test_the_model_building_obeys_its_setpoint_until_the_heartbeat_stops(peer, inside, space, tmp_path):
    humid = "--day", "summer", "--set", "days.summer.dew_point=19"
    building = inside("building", *humid, "--speed", 300, "--watchdog", 2)
    building.expect("05:00 supply air 12.78 °C, not commanded")
    (path := tmp_path / "p.toml").write_text(cli("building", *humid, "--points").stdout, encoding="utf-8")
    points = inside("connect", path, "--check", "--json").result()["points"]
    assert {point["name"]: point["value"] for point in points}["air_handler.points.dew_point"] == 19
    draft = inside("connect", "--discover", "127.0.0.1").communicate()[0]
    (drafted := tmp_path / "draft.toml").write_text(draft, encoding="utf-8")
    found = inside("connect", drafted, "--check", "--json").result()["points"]
    assert [one["name"] for one in found] == [one["name"] for one in points]
    for one, known in zip(found, points, strict=True):
        if known["point"] == "constant":
            assert one["value"] == pytest.approx(known["value"], abs=1e-4)
        else:
            assert one["point"] == known["point"].replace(":47808", "")
    assert draft.count("# guess: '") == len(points)
    client = peer(None)
    assert client.read("ANALOG_INPUT,903", "UNITS") == 87  # litres a second

    def follows():
        client.write("ANALOG_VALUE,1", "real", 15.0, priority=14)
        client.write("ANALOG_VALUE,2", "real", client.read("ANALOG_VALUE,2") + 1)
        return client.read("ANALOG_INPUT,902") == 15

    until(follows, "the core's discharge to follow the set-point")
    building.expect("no heartbeat for 2 s")
    assert (client.slot(14), client.read("ANALOG_VALUE,1")) == (None, pytest.approx(12.78))


def test_a_port_that_is_taken_is_an_error(space, inside):
    with space.call(lambda: socket.socket(type=socket.SOCK_DGRAM)) as taken:
        taken.bind(("127.0.0.1", 47808))
        building = inside("building")
        building.expect("cannot use 127.0.0.1 port 47808 for BACnet: Address already in use")
        assert building.wait() == 2
