"""Where a service listens, and the URLs by which it is reached."""

import errno
import ipaddress
import socket
from urllib.parse import urlsplit

from tickmesh.protocol.credentials import http_url
from tickmesh.protocol.errors import InputError

COORDINATOR_PORT = 7400
_SECURE = {"http": False, "ws": False, "https": True, "wss": True}


def is_wildcard(host: str) -> bool:
    return host in ("0.0.0.0", "::", "")


def checked_port(port: int) -> int:
    if port not in range(65536):
        raise InputError(f"port: should be a whole number from 0 to 65535, not {port!r}.")
    return int(port)


def service_url(text: str, flag: str, port: int, tls: bool) -> str:
    """HOST, HOST:PORT or a whole URL, as a URL. `port` and `tls` fill in what is left out."""
    text = text.strip()
    if "@" in text or "?" in text:
        raise InputError(f"{flag}: an address holds no credential or query. Set TICKMESH_TOKEN.")
    try:
        return http_url(str(ipaddress.ip_address(text)), port, tls)
    except ValueError:
        pass
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        secure = _SECURE[parts.scheme] if parts.scheme else tls
        if not parts.hostname or " " in text or not parts.hostname.encode("idna"):
            raise ValueError
        if parts.port is not None:
            port = parts.port
        elif parts.scheme:
            port = 443 if secure else 80
    except (ValueError, KeyError):
        raise InputError(f"{flag} {text}: write HOST, HOST:PORT or a URL such as http://hub:7400.") from None
    if secure != tls:
        advice = "needs this service's --cert and --key" if secure else "is not https, but --cert is given"
        raise InputError(f"{flag} {text}: {advice}. A run has TLS on every link, or on none.")
    return http_url(parts.hostname, port, tls) + parts.path.rstrip("/")


def own_host(bound: str, outgoing: str | None = None) -> str:
    """The host to advertise, given the local address of a connection that is known to work, if any."""
    if not is_wildcard(bound):
        return bound
    if outgoing is None or (":" in outgoing and bound == "0.0.0.0"):
        return socket.gethostname()
    return outgoing


def is_lost(address: str) -> bool:
    """Whether this machine no longer has an IP address that it had."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as trial:
            trial.bind((address, 0))
    except OSError as error:
        return error.errno == errno.EADDRNOTAVAIL
    return False


def listen(host: str, port: int) -> socket.socket:
    """One socket, so that port 0 gives one port. `::` takes IPv4 too."""
    try:
        found = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(address[:4], family=family, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        why = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host} port {port}: {why}") from None
