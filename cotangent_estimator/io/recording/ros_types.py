"""Decoders of ROS messages. Each type has a store of its own, so that a bad definition spoils no other."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from .compression import ZSTD_MAGIC, zstd

_STANDARD = {"cdr": Stores.ROS2_JAZZY, "ros1": Stores.ROS1_NOETIC}
_IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_IDL_MODULE = re.compile(r"^\s*module\s+\w+\s*\{", re.MULTILINE)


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
            types[missing] = get_typestore(_STANDARD[encoding]).fielddefs[missing]
        else:
            return store


def _store(name: str, encoding: str, definition: str) -> Typestore:
    if definition.strip():
        with suppress(Exception):  # rosbags lets through whatever its parser and its generated code raise
            return _own_store(name, encoding, definition)
    store = get_typestore(_STANDARD[encoding])
    if name not in store.fielddefs:
        has = "a definition of it that cannot be used" if definition.strip() else "no definition of it"
        raise ValueError(f"its type is not a standard one, and the recording has {has}")
    return store


@lru_cache(maxsize=256)
def decoder(name: str, encoding: str, definition: str) -> Callable[[bytes], Any]:
    """By the recording's own definition if it can be used, and else by the standard one. Raises ValueError."""
    if encoding not in _STANDARD:
        raise ValueError(f"its messages are encoded as {encoding!r}, not as ROS does")
    store = _store(name, encoding, definition)
    if encoding == "ros1":
        from_ros1 = store.deserialize_ros1
        return lambda data: from_ros1(data, name)
    from_cdr = store.deserialize_cdr
    # CDR starts with a zero, so a compressed message is known without the bag's metadata.
    return lambda data: from_cdr(zstd.decompress(data) if data[:4] == ZSTD_MAGIC else data, name)
