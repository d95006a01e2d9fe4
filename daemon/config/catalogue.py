"""The names and types of the settings, read from their models."""

import difflib
from collections.abc import Iterable
from types import NoneType, UnionType
from typing import Annotated, Any, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

VARIABLE_PREFIX = "DUCTWATCH_"


def bare(annotation: Any) -> Any:
    """The type without its constraints and without `| None`."""
    if get_origin(annotation) is Annotated:
        return bare(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        choices = [choice for choice in get_args(annotation) if choice is not NoneType]
        if len(choices) == 1:
            return bare(choices[0])
    return annotation


def is_section(kind: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def list_settings(model: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    """Every setting under its dotted name. A list of tables counts as one setting."""
    found: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        kind = bare(field.annotation)
        if is_section(kind):
            found |= list_settings(kind, f"{prefix}{name}.")
        else:
            found[prefix + name] = field
    return found


def variable_name(setting: str) -> str:
    return VARIABLE_PREFIX + setting.replace(".", "_").upper()


def nearest(wrong: str, names: Iterable[str]) -> str | None:
    """The name that was probably meant: one in the wrong section, or else a similar spelling."""
    names = list(names)
    wrong = wrong.lower().replace("-", "_")
    last = wrong.rpartition(".")[2]
    misplaced = [name for name in names if name.rpartition(".")[2] == last]
    if misplaced:
        return difflib.get_close_matches(wrong, misplaced, n=1, cutoff=0)[0]
    similar = difflib.get_close_matches(wrong, names, n=1)
    return similar[0] if similar else None
