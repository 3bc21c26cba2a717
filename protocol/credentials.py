"""Who may do what: the run's secret, the tokens derived from it, and the checks on a request."""

import base64
import hashlib
import hmac
import ipaddress
import os
import secrets
from collections.abc import Iterable, Mapping

import orjson

from tickmesh.protocol import limits
from tickmesh.protocol.errors import InputError

SECRET_VARIABLE = "TICKMESH_TOKEN"
_PREFIX = "tm1."


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def same(first: str, second: str) -> bool:
    """Compare credentials in constant time."""
    return hmac.compare_digest(_bytes(first), _bytes(second))


def _sign(secret: str, *parts: object) -> str:
    return hmac.new(_bytes(secret), orjson.dumps(parts), hashlib.sha256).hexdigest()


def is_token(credential: str) -> bool:
    """Whether this is a node's token, as opposed to the run's secret."""
    return credential.startswith(_PREFIX)


def new_secret() -> str:
    return secrets.token_hex(32)


def checked(text: str, where: str) -> str | None:
    """A credential as a user gives it, or None if it is blank."""
    text = text.strip()
    if not (text.isascii() and text.isprintable() and len(text) <= limits.CREDENTIAL_LENGTH):
        raise InputError(
            f"{where}: a credential is one line of at most {limits.CREDENTIAL_LENGTH:,} ASCII characters. "
            "`tickmesh token --new` makes one."
        )
    return text or None


def given(token: str | None) -> str | None:
    """The credential that a program passes, or else the environment's."""
    if token is None:
        return checked(os.environ.get(SECRET_VARIABLE, ""), SECRET_VARIABLE)
    return checked(token, "token")


def run_secret(credential: str | None) -> str | None:
    """The credential, unless it is only a node's token."""
    if credential is not None and is_token(credential):
        raise InputError("the credential is a node's token, and this command needs the run's secret.")
    return credential


def issue_token(secret: str, agents: Iterable[str], neighbours: Iterable[str] = ()) -> str:
    """A credential for the node that hosts exactly these agents. Its length does not grow with them.

    `neighbours` are the links that an agent new to the run may ask for.
    """
    digest = hashlib.sha256(orjson.dumps([sorted(agents), sorted(neighbours)])).digest()
    claim = base64.urlsafe_b64encode(digest).decode().rstrip("=")
    return f"{_PREFIX}{claim}.{_sign(secret, 'node', claim)}"


def is_genuine(secret: str, credential: str) -> bool:
    """Whether `credential` is the secret or any token issued from it."""
    claim, _, signature = credential.removeprefix(_PREFIX).partition(".")
    return same(credential, secret) or (claim.isascii() and same(signature, _sign(secret, "node", claim)))


def speaks_for(secret: str, credential: str, agents: Iterable[str], neighbours: Iterable[str] = ()) -> bool:
    """Whether `credential` is the secret or the token of these agents."""
    return same(credential, secret) or same(credential, issue_token(secret, agents, neighbours))


def link_key(secret: str, first: str, second: str) -> str:
    """The key that opens the connection between two nodes, and no other."""
    return _sign(secret, "link", sorted((first, second)))


def bearer(headers: Mapping[str, str]) -> str:
    """The credential in a request's headers, or the empty string."""
    scheme, _, credential = headers.get("Authorization", "").partition(" ")
    return credential.strip() if scheme.lower() == "bearer" else ""


def authorization(credential: str | None) -> dict[str, str]:
    """The headers that present a credential."""
    return {"Authorization": f"Bearer {credential}"} if credential else {}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def require_secret(host: str, credential: str | None) -> None:
    """Refuse to listen beyond this machine without a credential."""
    if not credential and not is_loopback(host):
        raise InputError(
            f"{host} is not a loopback address, so the service needs a secret. Set {SECRET_VARIABLE}."
        )


def http_url(host: str, port: int, tls: bool) -> str:
    return f"http{'s' if tls else ''}://{f'[{host}]' if ':' in host else host}:{port}"


class RateLimit:
    """Counts one connection's refused and unasked-for messages, second by second."""

    def __init__(self) -> None:
        self._second = 0
        self._count = 0

    def exceeded(self, now: float) -> bool:
        """Count one message."""
        if int(now) != self._second:
            self._second, self._count = int(now), 0
        self._count += 1
        return self._count > limits.UNASKED_PER_SECOND
