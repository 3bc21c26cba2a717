"""A file's bytes and text, whatever compression, encoding and line ends it was saved with."""

import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from tickmesh.protocol import limits
from tickmesh.protocol.errors import InputError
from tickmesh.readers.memory import require_memory

WESTERN = "cp1252"
_GUESSED = "read as Windows-1252"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", WESTERN)
"""Left to choose among all, a detector misreads short files, such as one whose only sign is that of °F."""
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook, and not text. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook, and not text",
    b"\x1f\x8b": "compressed twice. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
    b"PAR1\x15": "a Parquet table. Save it as CSV",
    b"\x93NUMPY": "a numpy array. Save it with numpy.savetxt, or pass the array from Python",
    b"MATLAB 5.0": "a MAT-file. Save it as CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}


def read_bytes(path: Path) -> bytes:
    """The content, unpacked if it is gzip, bzip2 or xz."""
    if os.path.isfile(path):
        require_memory(2 * os.path.getsize(path), f"{path}: the file", "Use a part of it.")
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    packer = next((name for magic, name in _PACKERS.items() if re.match(magic, raw)), None)
    if packer is None:
        return raw
    try:
        unpacked: bytes = import_module(packer).open(io.BytesIO(raw)).read(limits.UNPACKED_BYTES + 1)
    except Exception as error:  # each library has its own kinds
        raise InputError(f"{path}: cannot be unpacked: {error}. Is the file complete?") from None
    check_unpacked(path, len(unpacked))
    return unpacked


def check_unpacked(path: Path, size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{path}: it unpacks to more than {limits.UNPACKED_BYTES >> 20} MiB, the limit for a compressed "
            "file. If it is meant to be so large, save it as plain text."
        )


def suffix_of(path: Path) -> str:
    """'.json' for plant.JSON and for plant.json.gz."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def read_text(path: Path) -> str:
    """For a file that no key describes, such as a scenario. Its note goes to the log."""
    notes: list[str] = []
    text = decode_text(path, read_bytes(path), None, notes, remedy="save the file as UTF-8")
    for note in notes:
        logging.getLogger("tickmesh").warning("note: %s: %s", path.name, note)
    return text


@contextmanager
def recalling_guesses(notes: list[str]) -> Iterator[None]:
    """A refusal shows no notes. So add those on a guessed encoding, which may be its cause."""
    try:
        yield
    except InputError as error:
        if guesses := [note for note in notes if _GUESSED in note]:
            raise InputError(" Note: ".join([str(error), *dict.fromkeys(guesses)])) from None
        raise


def detect_encoding(raw: bytes) -> str:
    import chardet

    # In lower case, since chardet takes a header that begins with BMI or ID3 for a picture's or a song's.
    found = chardet.detect(
        raw.lower(), max_bytes=len(raw) or 1, include_encodings=_ENCODINGS, compat_names=False
    )
    return found["encoding"] or "utf-8"


def decode_text(
    path: Path,
    raw: bytes,
    encoding: str | None,
    notes: list[str],
    remedy: str = 'name its encoding in a key, as in encoding = "cp1250"',
) -> str:
    """The text, with `\\n` for every line end. The notes do not name the file."""
    for magic, what in _NOT_TEXT.items():
        if raw.startswith(magic):
            raise InputError(f"{path}: the file is {what}.")
    codec = encoding or detect_encoding(raw)
    try:
        text = raw.decode(codec)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        tried = encoding or "UTF-8, UTF-16 or Windows-1252"
        raise InputError(f"{path}: line {line} is not text in {tried}. To read it, {remedy}.") from None
    if "\0" in text:
        raise InputError(f"{path}: the file is not text: it holds zero bytes.")
    text = (
        text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    if encoding is None and codec == WESTERN and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        line = text.count("\n", 0, word.start()) + 1
        notes.append(f"{_GUESSED}, in which line {line} has {word[0]!r}. If that is wrong, {remedy}.")
    return text
