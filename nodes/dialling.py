"""What all who dial a service share: the pauses between attempts, and the words for a failure."""

from collections.abc import Iterator

import aiohttp


def back_off() -> Iterator[float]:
    """Seconds to wait between attempts."""
    pause = 0.02
    while True:
        yield pause
        pause = min(2 * pause, 1.0)


def why_failed(error: BaseException) -> str:
    """Why a connection failed. aiohttp's own texts can quote the request, and with it the credential."""
    if isinstance(error, aiohttp.ClientResponseError):
        return f"it answered with status {error.status}"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return f"its certificate is not trusted: {error.certificate_error}"
    if isinstance(error, aiohttp.ClientConnectorError):
        return error.os_error.strerror or type(error.os_error).__name__
    return "it did not answer in time" if isinstance(error, TimeoutError) else type(error).__name__
