"""TLS contexts from the user's PEM files."""

import os
import ssl

from tickmesh.protocol.errors import InputError

File = str | os.PathLike[str]


def server_context(cert: File | None, key: File | None) -> ssl.SSLContext | None:
    """None without a certificate. Without `key`, the certificate's file holds the key too."""
    if cert is None:
        if key is not None:
            raise InputError("--key needs its certificate: give --cert too.")
        return None

    def no_prompt() -> str:
        raise InputError(f"{key or cert}: the key has a passphrase. Remove it with: openssl pkey")

    _require(cert, key)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, no_prompt)
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise InputError(f"{key or cert}: this is not the key of the certificate {cert}.") from None
        wanted = f"and {key} its key" if key else "and its key, unless --key names that"
        raise InputError(f"{cert}: should hold a certificate, {wanted}, in PEM form.") from None
    return context


def client_context(ca: File | None) -> ssl.SSLContext:
    """Checks names and signatures against `ca` alone, or else against the system's authorities."""
    _require(ca)
    try:
        return ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise InputError(f"{ca}: should hold an authority's certificate, in PEM form.") from None


def _require(*paths: File | None) -> None:
    for path in filter(None, paths):
        try:
            open(path, "rb").close()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
