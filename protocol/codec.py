"""Messages to JSON text and back. Doubles survive bit for bit."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import orjson
import pybase64
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import PACK_FROM, Floats, pack, packed
from tickmesh.protocol.audit import Wave
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Sparse, ToCoordinator, ToNode, Values

_LARGEST = 1e150
WAVE = b'{"type":"wave"'
"""How the frame of a `Wave` begins, so that a tick's frames are decoded without a look at their type."""
_VALUES = b'{"type":"values","epoch":%d,"tick":%d,"exchange":%d,"values":%b}'


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        return value.__dict__
    if isinstance(value, np.ndarray):
        return pack(value)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def encode(message: BaseModel) -> bytes:
    """The UTF-8 text of one frame."""
    return orjson.dumps(message, default=_plain)


def encode_wave(wave: Wave) -> bytes:
    return orjson.dumps(wave, default=lambda one: packed(one) if isinstance(one, np.ndarray) else _plain(one))


def encode_values(epoch: int, tick: int, exchange: int, values: Floats, sums: Floats | None) -> bytes:
    """A `Values` frame, without building the model: this runs for every link in every exchange."""
    frame = _VALUES % (epoch, tick, exchange, _finite(values))
    return frame if sums is None else b'%b,"sums":%b}' % (frame[:-1], _finite(sums))


def encode_sparse(epoch: int, tick: int, exchange: int, values: Floats, sums: Floats | None) -> bytes:
    """A `Values` frame without the entries that are zero. A negative zero stays, so that no bit changes."""
    kept = (values != 0) | np.signbit(values)
    bits = pybase64.b64encode(np.packbits(kept).tobytes().rstrip(b"\0"))
    frame = encode_values(epoch, tick, exchange, values[kept], sums)
    return b'%b,"sparse":{"shape":[%d,%d],"bits":"%b"}}' % (frame[:-1], len(values), values.shape[1], bits)


def with_parcels(frame: bytes, parcels: dict[int, bytes]) -> bytes:
    texts = {str(row): pybase64.b64encode_as_string(parcel) for row, parcel in parcels.items()}
    return b'%b,"parcels":%b}' % (frame[:-1], orjson.dumps(texts))


def with_restarts(frame: bytes, restarts: int) -> bytes:
    return b'%b,"restarts":%d}' % (frame[:-1], restarts)


def opened(parcel: str) -> bytes:
    """Raises a ProtocolError if it is not base64."""
    try:
        return pybase64.b64decode(parcel, validate=True)
    except ValueError:
        raise ProtocolError("the frame's parcel is not base64") from None


def expanded(values: Floats, sparse: Sparse) -> Floats:
    """All the rows of a frame that has left out its zeros. Raises a ProtocolError if its parts do not fit."""
    size = sparse.shape[0] * sparse.shape[1]
    if 8 * size > limits.FRAME_BYTES:
        raise ProtocolError("the frame's rows would be too large")
    if len(sparse.bits) > size // 6 + 4:
        raise ProtocolError("the frame has more bits than entries")
    try:
        bits = pybase64.b64decode(sparse.bits, validate=True)
    except ValueError:
        raise ProtocolError("the frame's bits are not base64") from None
    places = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
    if places.shape != values.shape or places.max(initial=-1) >= size:
        raise ProtocolError("the frame's bits do not match its values")
    rows = np.zeros(size)
    rows[places] = values
    return rows.reshape(sparse.shape)


def _finite(array: Floats) -> bytes:
    """JSON has no NaN or infinity, so those are clipped. Neighbours then get a valid frame and need not wait;
    the coordinator sees the overflow in the sample."""
    if 0 < array.size < PACK_FROM or array.shape == (0,):
        if b"null" not in (text := orjson.dumps(array.tolist())):
            return text
    elif np.isfinite(array).all():
        return orjson.dumps(pack(array))
    return orjson.dumps(pack(np.fmax(np.fmin(array, _LARGEST), -_LARGEST)))


def _malformed(error: ValidationError) -> ProtocolError:
    first = error.errors(include_input=False)[0]
    where = ".".join(str(step) for step in first["loc"][:2])
    return ProtocolError(f"malformed message: {where} {first['msg']}"[:300])


def _decoder(message: Any) -> Callable[[bytes | str], Any]:
    validate = TypeAdapter(message).validator.validate_json

    def decode(text: bytes | str) -> Any:
        try:
            return validate(text)
        except ValidationError as error:
            raise _malformed(error) from None

    return decode


_BY_TYPE = Field(discriminator="type")
decode_to_coordinator: Callable[[bytes | str], ToCoordinator] = _decoder(Annotated[ToCoordinator, _BY_TYPE])
decode_to_node: Callable[[bytes | str], ToNode] = _decoder(Annotated[ToNode, _BY_TYPE])
decode_values: Callable[[bytes | str], Values] = _decoder(Values)
decode_wave: Callable[[bytes | str], Wave] = _decoder(Wave)
