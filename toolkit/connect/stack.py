"""A BACnet/IP stack on one address, which sends no broadcasts."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

from tickmesh.protocol.errors import InputError


@contextmanager
def bacnet_stack(host: str, port: int, instance: int, name: str, **device: object) -> Iterator[Any]:
    """Needs a running event loop. `device` holds further properties of the device object."""
    # bacpypes3 would share a port that is taken, and retry a wrong address for ever.
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
            trial.bind((host, port))
            host, port = trial.getsockname()
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"cannot use {host} port {port} for BACnet: {why}.") from None
    identity = DeviceObject(objectIdentifier=("device", instance), objectName=name, **device)
    application = NormalApplication(identity, IPv4Address(f"{host}/32:{port}"))
    application.address = f"{host}:{port}"
    try:
        yield application
    finally:
        application.close()
