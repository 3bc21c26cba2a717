"""Stands in for the kubelets of two machines, and for the cluster's DNS.

Each pod is a process, at an address that no pod has had before. The control plane decides what runs, and is
told how it ended. Names come from its EndpointSlices. Of the probes, only readiness is carried out.
"""

import asyncio
import json
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection
from urllib.error import HTTPError

from aiohttp import web
from containers import from_pod
from control_plane import NAMESPACE

MACHINES = ("east", "west")
_PORT = 10250


def container_name(pod):
    """A StatefulSet's pods keep their names, so those do not tell one from the next."""
    return f"{pod['metadata']['name']}-{pod['metadata']['uid'][:8]}"


class Kubelet:
    def __init__(self, plane, network, scratch):
        self._plane, self._network, self._scratch = plane, network, scratch
        self._kill_at, self._reported, self._closing = {}, {}, threading.Event()
        self.exits = []
        """The host name and the status of each process that has ended."""
        room = {"cpu": "8", "memory": "16Gi", "pods": "100"}
        status = {
            "allocatable": room,
            "capacity": room,
            "conditions": [{"type": "Ready", "status": "True"}],
            "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": _PORT}},
        }
        for machine in MACHINES:
            plane.api("POST", "/api/v1/nodes", {"metadata": {"name": machine}, "status": status})
        for name, size in ({"record": "5Gi"} | {f"disk-{index}": "1Gi" for index in range(4)}).items():
            volume = {
                "capacity": {"storage": size},
                "accessModes": ["ReadWriteOnce"],
                "hostPath": {"path": str(scratch / name)},
            }
            plane.api("POST", "/api/v1/persistentvolumes", {"metadata": {"name": name}, "spec": volume})
        self._running = ThreadPoolExecutor(1).submit(plane.space.call, lambda: asyncio.run(self._run()))

    def close(self):
        self._closing.set()
        self._running.result()

    async def _run(self):
        app, tls = web.Application(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        app.router.add_route("*", "/exec/{namespace}/{pod}/{container}", self._exec)
        self._plane.certificate.configure_cert(tls)
        await (runner := web.AppRunner(app)).setup()
        await web.TCPSite(runner, "127.0.0.1", _PORT, ssl_context=tls).start()
        while not self._closing.is_set():
            for pod in self._plane.get("Pod"):
                if pod["spec"].get("nodeName"):
                    self._tend(pod)
            self._publish_names()
            await asyncio.sleep(0.2)
        await runner.cleanup()

    def _tend(self, pod):
        name, about = container_name(pod), pod["metadata"]
        deleted = "deletionTimestamp" in about
        if (process := self._network.processes.get(name)) is None:
            if deleted:
                self._forget(about)
            else:
                with suppress(HTTPError):  # a pod waits for its ConfigMaps and Secrets
                    self._start(name, pod)
            return
        if deleted and name not in self._kill_at:
            self._kill_at[name] = time.monotonic() + about["deletionGracePeriodSeconds"]
            process.terminate()
        elif deleted and time.monotonic() > self._kill_at[name]:
            process.kill()
        if (code := process.poll()) is not None and pod["status"]["phase"] in ("Pending", "Running"):
            code = code if code >= 0 else 128 - code
            self.exits.append((pod["spec"].get("hostname"), code))
            if pod["spec"]["restartPolicy"] == "Always" and not deleted:
                self._network.start(name)
            else:
                self._report(name, pod, "Failed" if code else "Succeeded", {"terminated": {"exitCode": code}})
        elif code is None:
            self._report(name, pod, "Running", {"running": {}})
        elif deleted:
            self._forget(about)

    def _forget(self, about):
        with suppress(HTTPError):  # it has gone already, or its name is the next pod's
            order = {"gracePeriodSeconds": 0, "preconditions": {"uid": about["uid"]}}
            self._plane.api("DELETE", f"/api/v1/namespaces/{NAMESPACE}/pods/{about['name']}", order)

    def _start(self, name, pod):
        fields = {"metadata.namespace": NAMESPACE} | {
            f"metadata.{part}['{key}']": value
            for part in ("labels", "annotations")
            for key, value in pod["metadata"].get(part, {}).items()
        }
        self._network.lay_out({name: from_pod(pod["spec"], fields, self._plane.get, self._scratch)})
        self._network.start(name)

    def _report(self, name, pod, phase, state):
        (container,), address = pod["spec"]["containers"], self._network.addresses[name]
        ready = phase == "Running" and self._is_ready(name, container.get("readinessProbe"))
        if self._reported.get(name) == (phase, ready):
            return
        self._reported[name] = phase, ready
        if "terminated" in state:
            state["terminated"]["finishedAt"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        current = self._plane.get("Pod", pod["metadata"]["name"])["status"]
        others = [one for one in current.get("conditions", []) if one["type"] != "Ready"]
        status = {
            "phase": phase,
            "podIP": address,
            "podIPs": [{"ip": address}],
            "conditions": [*others, {"type": "Ready", "status": str(ready)}],
            "containerStatuses": [
                {"name": container["name"], "image": container["image"], "ready": ready, "state": state}
            ],
        }
        path = f"/api/v1/namespaces/{NAMESPACE}/pods/{pod['metadata']['name']}/status"
        self._plane.api("PATCH", path, {"status": status})

    def _is_ready(self, name, probe):
        def answers():
            connection = HTTPConnection(self._network.addresses[name], probe["httpGet"]["port"], timeout=5)
            connection.request("GET", probe["httpGet"]["path"])
            return connection.getresponse().status == 200

        try:
            return probe is None or self._network.spaces[name].call(answers)
        except OSError:
            return False

    def _publish_names(self):
        names = {}
        for piece in self._plane.get("EndpointSlice"):
            service = f"{piece['metadata']['labels']['kubernetes.io/service-name']}.{NAMESPACE}.svc"
            for point in piece["endpoints"] or []:
                if point["conditions"]["ready"]:
                    names[point["addresses"][0]] = [f"{point['hostname']}.{service}", service]
        changed = False
        for name, container in self._network.containers.items():
            now = names.get(self._network.addresses[name], [])
            changed, container.names = changed or container.names != now, now
        if changed:
            self._network.publish_names()

    async def _exec(self, request):
        """What `kubectl cp` calls. A message's first byte says whether it is stdout, stderr or the end."""
        process = self._network.processes[container_name(self._plane.get("Pod", request.match_info["pod"]))]
        inside = ["nsenter", f"--target={process.pid}", "--mount", "--net"]
        done = subprocess.run([*inside, *request.query.getall("command")], capture_output=True)
        socket = web.WebSocketResponse(protocols=["v5.channel.k8s.io"])
        await socket.prepare(request)
        end = json.dumps({"status": "Failure" if done.returncode else "Success"}).encode()
        for channel, content in enumerate([done.stdout, done.stderr, end], 1):
            await socket.send_bytes(bytes([channel]) + content)
        await socket.close()
        return socket
