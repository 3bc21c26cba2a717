"""Against mosquitto and its own clients, in a namespace with loopback alone."""

import json
import math
import socket
import subprocess
import threading

import pytest
from containers import certificates
from namespaces import require
from sites import OUTDOORS, SETPOINT, ZONES, best_setpoint, interval

from support import until, write
from tickmesh.connect.payloads import decode, encode

MESSAGES = {
    "ahu/setpoint": f"{SETPOINT} °F",
    "weather": json.dumps({"now": {"value": OUTDOORS, "unit": "degF"}}),
}
MESSAGES |= {
    f"vav/{name}": json.dumps({"t": row[0], "d": row[1], "f": row[2]}) for name, row in ZONES.items()
}


def document(**changes):
    supply = {
        "setpoint": {"topic": "ahu/setpoint"},
        "outdoors": {"topic": "weather", "key": "now"},
        "enable": {"topic": "ahu/enable", "hold": True},
        "command": {"topic": "out/command", "key": "sat", "unit": "C"},
        "heartbeat": {"topic": "out/heartbeat"},
    }
    roles = {"temperature": "F", "discharge": "F", "flow": "cfm"}
    zones = {
        name: {role: {"topic": f"vav/{name}", "key": role[0], "unit": unit} for role, unit in roles.items()}
        | {"min_flow": "200 cfm", "max_flow": "1000 cfm"}
        for name in ZONES
    }
    handler = {"max_rate": 1e6, "points": supply}
    tables = {"mqtt": {"broker": "127.0.0.1"}, "air_handler": handler, "zones": zones}
    return {"format": 1, "interval": 1} | tables | changes


class Broker:
    def __init__(self, space, folder):
        self.space, self.folder, self.processes = space, folder, []
        self.messages, self.over = {}, threading.Event()
        self.sensors = threading.Thread(target=self._repeat)
        self.sensors.start()

    def spawn(self, *command, **options):
        self.processes.append(subprocess.Popen([*self.space.enter, *map(str, command)], text=True, **options))
        return self.processes[-1]

    def start(self, more=""):
        lines = "user root\nlog_type error\nper_listener_settings true\n"
        lines += f"listener 1883 127.0.0.1\nallow_anonymous true\n{more}"
        (self.folder / "mosquitto.conf").write_text(lines)
        self.process = self.spawn("mosquitto", "-c", self.folder / "mosquitto.conf")
        until(lambda: self.space.call(lambda: socket.create_connection(("127.0.0.1", 1883)).close() is None))

    def publish(self, topic, message, *flags):
        command = [*self.space.enter, "mosquitto_pub", "-h", "127.0.0.1", "-t", topic, "-m", message, *flags]
        subprocess.run(command, capture_output=True)

    def _repeat(self):
        while not self.over.wait(0.5):
            for topic, message in list(self.messages.items()):
                self.publish(topic, message)

    def commands(self):
        """Each set-point that is published from now on."""
        self.publish("ready", "{}", "-r")
        topics = "-t", "out/command", "-t", "ready"
        lines = self.spawn("mosquitto_sub", "-h", "127.0.0.1", *topics, stdout=subprocess.PIPE).stdout
        assert lines.readline() == "{}\n"
        return (json.loads(line)["sat"] for line in lines)


@pytest.fixture
def broker(space, tmp_path):
    require("mosquitto", "mosquitto_pub")
    yield (broker := Broker(space, tmp_path))
    broker.over.set()
    broker.sensors.join()
    for process in broker.processes:
        process.kill()
        process.communicate()


def test_it_publishes_the_best_setpoint_and_null_on_stale_data_and_on_exit(broker, inside, tmp_path):
    connector = inside("connect", write(tmp_path / "p.toml", document()), "--write", "--json")
    interval(connector, lambda now: "has no connection" in now["reason"], state="waiting")
    broker.start()
    commands, broker.messages = broker.commands(), dict(MESSAGES)
    broker.publish("ahu/enable", "ON", "-r")
    best = best_setpoint()
    assert any(command == pytest.approx(best, abs=0.05) for command in commands)

    del broker.messages["vav/west"]
    interval(connector, lambda now: "stale" in now["sitting_out"].get("west", ""), state="writing")
    commands = broker.commands()
    del broker.messages["weather"]
    interval(connector, lambda now: "outdoors is stale" in now["reason"], state="waiting")
    assert None in commands

    broker.process.kill()
    broker.process.wait()
    broker.start()
    commands, broker.messages = broker.commands(), dict(MESSAGES)
    broker.publish("ahu/enable", "true", "-r")
    assert any(commands)
    connector.terminate()
    assert connector.wait() == 130
    assert None in commands


def test_the_broker_relinquishes_for_a_writer_that_is_killed_but_not_for_an_adviser(broker, inside, tmp_path):
    broker.start()
    broker.publish("ahu/enable", "1", "-r")
    commands, broker.messages = broker.commands(), dict(MESSAGES)
    adviser = inside("connect", path := write(tmp_path / "p.toml", document()), "--json")
    interval(adviser, state="advising")
    adviser.kill()
    adviser.wait()
    broker.publish("out/command", '{"sat": -1}')
    assert next(commands) == -1
    writer = inside("connect", path, "--write")
    assert any(commands)
    writer.kill()
    assert None in commands


def test_a_check_over_tls_with_a_password_does_not_trust_a_retained_reading(broker, inside, tmp_path):
    tls = certificates(tmp_path / "tls", "127.0.0.1", "unused.example")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "plant", "s3cret"], check=True)
    listener = f"listener 8883 127.0.0.1\ncertfile {tls}/coordinator.crt\nkeyfile {tls}/coordinator.key\n"
    broker.start(f"{listener}password_file {tmp_path}/users\n")
    for topic, message in (MESSAGES | {"ahu/enable": "off"}).items():
        broker.publish(topic, message, "-r")
    broker.messages = {topic: message for topic, message in MESSAGES.items() if topic != "weather"}
    mqtt = {"broker": "mqtts://127.0.0.1", "username": "plant", "ca": "tls/ca.crt"}
    path = write(tmp_path / "p.toml", document(mqtt=mqtt, interval=5))

    def problems(password):
        checking = inside("connect", path, "--check", "--json", env={"TICKMESH_MQTT_PASSWORD": password})
        return {one["name"]: one["problem"] for one in checking.result(status=1)["points"] if one["problem"]}

    ((name, problem),) = problems("s3cret").items()
    assert (name, "retained" in problem) == ("air_handler.points.outdoors", True)
    assert "Not authorized" in problems("wrong")["zones.east.flow"]


@pytest.mark.parametrize(
    ("payload", "key", "value", "unit"),
    [
        (b"21.5", None, 21.5, None),
        (b"\xef\xbb\xbf 70.1 \xc2\xb0F\r\n", None, 70.1, "°F"),
        (b'"21.5"', None, 21.5, None),
        (b"OFF", None, 0, None),
        (b'{"value": true}', None, 1, None),
        (b'{"value": 3e2, "units": "cfm", "status": "no-fault-detected"}', None, 300, "cfm"),
        (b'{"a": [{"t": 1}, {"t": "2"}], "status": "heating"}', "a.1.t", 2, None),
        (b'{"zone.temp": 4}', "zone.temp", 4, None),
    ],
)
def test_payloads_are_read_as_gateways_write_them(payload, key, value, unit):
    assert decode(payload, key, 7) == (value, unit, 7, None)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"NaN",
        b"null",
        b"1,234",
        b"\xff\x00",
        b"[1]",
        b'{"t": 1}',
        b'{"value": 21, "quality": "Bad"}',
        b"[" * 9999,
    ],
    ids=lambda payload: repr(payload[:30]),
)
def test_any_other_payload_is_a_problem_and_no_number(payload):
    reading = decode(payload, None, 0)
    assert reading.problem
    assert math.isnan(reading.value)


def test_a_message_about_other_things_is_passed_over_and_a_key_nests_what_is_written():
    assert decode(b'{"battery": 80}', "temperature", 0) is None
    assert encode(None, "ahu.sat") == b'{"ahu":{"sat":null}}'
