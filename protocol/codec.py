"""Messages to JSON text and back. Doubles survive bit for bit."""

from typing import Annotated, TypeVar

import numpy as np
import orjson
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from tickmesh.protocol.arrays import PACK_FROM, Floats, pack
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import ToCoordinator, ToNode, Values

T = TypeVar("T")
_LARGEST = 1e150

_TO_COORDINATOR: TypeAdapter[ToCoordinator] = TypeAdapter(
    Annotated[ToCoordinator, Field(discriminator="type")]
)
_TO_NODE: TypeAdapter[ToNode] = TypeAdapter(Annotated[ToNode, Field(discriminator="type")])
_VALUES = TypeAdapter(Values)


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


def encode_values(epoch: int, tick: int, exchange: int, values: Floats, sums: Floats | None) -> bytes:
    """A `Values` frame, without building the model: this runs for every link in every exchange."""
    frame = b'{"type":"values","epoch":%d,"tick":%d,"exchange":%d,"values":%b' % (
        epoch,
        tick,
        exchange,
        _finite(values),
    )
    return frame + b"}" if sums is None else b'%b,"sums":%b}' % (frame, _finite(sums))


def _finite(array: Floats) -> bytes:
    """JSON has no NaN or infinity, so those are clipped. Neighbours then get a valid frame and need not wait;
    the coordinator sees the overflow in the sample."""
    if 0 < array.size < PACK_FROM:
        if b"null" not in (text := orjson.dumps(array.tolist())):
            return text
    elif np.isfinite(array).all():
        return orjson.dumps(pack(array))
    return orjson.dumps(pack(np.fmax(np.fmin(array, _LARGEST), -_LARGEST)))


def _decode(adapter: TypeAdapter[T], text: bytes | str) -> T:
    try:
        message: T = adapter.validator.validate_json(text)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        where = ".".join(str(step) for step in first["loc"][:2])
        raise ProtocolError(f"malformed message: {where} {first['msg']}"[:300]) from None
    return message


def decode_to_coordinator(text: bytes | str) -> ToCoordinator:
    return _decode(_TO_COORDINATOR, text)


def decode_to_node(text: bytes | str) -> ToNode:
    return _decode(_TO_NODE, text)


def decode_values(text: bytes | str) -> Values:
    return _decode(_VALUES, text)
