"""An update less the parts that cannot be shown, since a number in them is not finite."""

from contextlib import suppress
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, cast, get_args, get_origin, get_type_hints, is_typeddict

from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import plain_value

_kinds_in = cache(get_type_hints)


class _UnknownError(Exception):
    pass


def known_parts(update: Update) -> Update:
    """Such a number becomes None, as on the wire.

    Where its type does not allow that, the least part around it that may be absent is left out:
    an interval with one end, say, or a sector with one side.
    """
    parts, kinds = plain_value(update), _kinds_in(Update)
    for key in parts.keys() & kinds.keys():
        with suppress(_UnknownError):  # it must be there, so it stays as it is
            parts[key] = _known(parts[key], kinds[key])
    return cast(Update, parts)


def _known(value: Any, kind: Any) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType) and NoneType in inner:
        with suppress(_UnknownError):
            return None if value is None else _known(value, inner[0])
        return None
    if kind is float and value is None:
        raise _UnknownError
    if is_typeddict(kind) and isinstance(value, dict):
        return {key: _known(item, _kinds_in(kind).get(key)) for key, item in value.items()}
    if origin is list and isinstance(value, list):
        if inner[0] is not float:
            return [_known(item, inner[0]) for item in value]
        if None in value:
            raise _UnknownError
    if origin is dict and isinstance(value, dict):
        kept = {}
        for key, item in value.items():
            with suppress(_UnknownError):
                kept[key] = _known(item, inner[1])
        return kept
    return value
