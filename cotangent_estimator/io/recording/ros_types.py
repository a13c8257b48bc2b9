"""Decoders of ROS messages. Each type has a store of its own, so that a bad definition spoils no other."""

import math
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from .. import flat
from .compression import ZSTD_MAGIC, zstd

_STANDARD = {"cdr": Stores.ROS2_JAZZY, "ros1": Stores.ROS1_NOETIC}
_FLAT, _MOST_FLAT = "cotangent_estimator/msg/Flat", 1000  # numbers
_IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_IDL_MODULE = re.compile(r"^\s*module\s+\w+\s*\{", re.MULTILINE)


def full_name(name: str) -> str:
    """ROS 1, and some writers of MCAP, leave the `msg` out of a type's name."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def _parse(name: str, definition: str) -> dict[str, Any]:
    if not _IDL_MODULE.search(definition):
        return dict(get_types_from_msg(definition, name))
    files = [text for text in _IDL_HEADING.split(definition) if text.strip()]
    return {key: value for text in files for key, value in get_types_from_idl(text).items()}


def _own_store(name: str, encoding: str, definition: str) -> Typestore:
    types = _parse(name, definition)
    while True:
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        try:
            store.get_msgdef(name)
        except KeyError as error:  # some writers leave out the standard types that theirs refer to
            missing = error.args[0]
            if missing in types:
                raise
            types[missing] = _standard(encoding).fielddefs[missing]
        else:
            return store


@cache
def _standard(encoding: str) -> Typestore:
    return get_typestore(_STANDARD[encoding])


def is_standard(name: str) -> bool:
    return name in _standard("cdr").fielddefs


def types_within(fields: Any) -> set[str]:
    """Of rosbags' description of a type's fields."""
    items = (own[1][0] if own[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE) else own for _, own in fields)
    return {detail for kind, detail in items if kind == Nodetype.NAME}


def _first_store(name: str, encoding: str, definition: str) -> Typestore:
    if definition.strip():
        with suppress(Exception):  # rosbags lets through whatever its parser and its generated code raise
            return _own_store(name, encoding, definition)
    if name not in _standard(encoding).fielddefs:
        has = "a definition of it that cannot be used" if definition.strip() else "no definition of it"
        cure = "source its workspace, or give all its .msg files with --messages FOLDER"
        raise ValueError(f"its type is not a standard one, and there is {has}; {cure}")
    return _standard(encoding)


def _cdr_decoder(store: Typestore, name: str) -> Callable[[bytes], Any]:
    """`store.deserialize_cdr` refuses more than 3 bytes after a message, and rclpy leaves up to 8 for each sequence."""
    msgdef = store.get_msgdef(name)
    by_header, cls = {b"\0\0": msgdef.deserialize_cdr_be, b"\0\1": msgdef.deserialize_cdr_le}, msgdef.cls
    spare = 3 + 8 * sum(kind == Nodetype.SEQUENCE for _, (kind, _) in msgdef.fields)

    def decode(data: bytes) -> Any:
        message, end = by_header[data[:2]](data[4:], 0, cls, store)
        if 4 + end + spare < len(data):
            raise ValueError("the message is longer than its type")
        return message

    return decode


def _count_of_floats(store: Typestore, fields: Any) -> float:
    """NaN unless they are all that the fields hold."""
    count = 0.0
    for _, own in fields:
        (kind, detail), length = own[1] if own[0] == Nodetype.ARRAY else (own, 1)
        if kind == Nodetype.NAME:
            count += length * _count_of_floats(store, store.fielddefs[detail][1])
        else:
            count += length if kind == Nodetype.BASE and detail[0] == "float64" else math.nan
    return count


@lru_cache(maxsize=256)
def flat_decoder(name: str, encoding: str, definition: str) -> Callable[[bytes], Any]:
    """As `decoder`, but it gives a flat message wherever that can be. See `io.flat`."""
    usual, store, header = (
        decoder(name, encoding, definition),
        _first_store(name, encoding, definition),
        "std_msgs/msg/Header",
    )
    fields = store.fielddefs[name][1]
    if encoding != "cdr" or fields[:1] != [("header", (Nodetype.NAME, header))]:
        return usual
    count = _count_of_floats(store, fields[1:])
    if not 0 < count <= _MOST_FLAT or store.fielddefs[header] != _standard(encoding).fielddefs[header]:
        return usual
    own = get_typestore(Stores.EMPTY)
    own.register(get_types_from_msg(flat.DEFINITION.format(int(count)), _FLAT))
    read, cls = own.get_msgdef(_FLAT).deserialize_cdr_le, type("Flat", (own.get_msgdef(_FLAT).cls,), {})
    cls.__example__ = usual(struct.pack(f"<4s8xI4x{int(count)}d", b"\0\1", 1, *range(int(count))))  # type: ignore[attr-defined]

    def decode(data: bytes) -> Any:
        try:
            message, end = read(data[4:], 0, cls, own)
        except Exception:
            return usual(data)
        return message if data[:2] == b"\0\1" and len(data) - end < 8 else usual(data)

    return decode


def _decoder_in(store: Typestore, name: str, encoding: str) -> Callable[[bytes], Any]:
    return _cdr_decoder(store, name) if encoding == "cdr" else partial(store.deserialize_ros1, typename=name)


@lru_cache(maxsize=256)
def decoder(name: str, encoding: str, definition: str) -> Callable[[bytes], Any]:
    """By the recording's own definition, and by the standard one where that fails. Raises ValueError."""
    if encoding not in _STANDARD:
        raise ValueError(f"its messages are encoded as {encoding!r}, not as ROS does")
    own = _decoder_in(_first_store(name, encoding, definition), name, encoding)

    def decode(data: bytes) -> Any:
        try:
            return own(data)
        except Exception:
            # CDR starts with a zero, so a compressed message is known without the bag's metadata.
            if encoding == "cdr" and data[:4] == ZSTD_MAGIC:
                return decode(zstd.decompress(data))
            return _decoder_in(_standard(encoding), name, encoding)(data)

    return decode
