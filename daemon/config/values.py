"""The base of every section, the settings' names, and reading values as people type them."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict
from pydantic.fields import FieldInfo

from ductwatch.adapters.errors import printable

VARIABLE_PREFIX = "DUCTWATCH_"
# The parser's time and memory grow with the square of the number of a dotted key's parts.
_MOST_KEY_PARTS = 32
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?<![\w\\-])(?:(?:{_KEY_PART})[ \t]*+\.[ \t]*+){{{_MOST_KEY_PARTS}}}")


class Section(BaseModel):
    """Immutable, and strict about names: a misspelt setting must not pass for a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SettingError(ValueError):
    """A setting that is wrong whatever the other settings are."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name}: {problem}")
        self.name = name
        self.problem = problem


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


def unknown(name: str, model: type[BaseModel], prefix: str = "") -> SettingError:
    name, settings = shortened(name), list_settings(model, prefix)
    sections = {setting.rpartition(".")[0] for setting in settings} - {"", prefix[:-1]}
    meant = nearest(name, [*settings, *sorted(sections)])
    problem = "no such setting" + (f"; did you mean {meant}?" if meant else "")
    if meant in settings and "." in name and "." not in meant:
        problem += " In a file it must stand above the first [section]."
    return SettingError(printable(name), problem)


def shown(value: object) -> str:
    """A value as TOML would spell it, short enough for a message and safe for a terminal."""
    try:
        return shortened(json.dumps(value, default=str))
    except (ValueError, RecursionError):
        return "a value too large to show"


def shortened(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def parse_toml(text: str) -> dict[str, Any]:
    """Any text at all gives a table or a ValueError, at a cost in proportion to its length."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(f"line {line} has a key of over {_MOST_KEY_PARTS} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # the parser lets only this one through, from `int`
        raise ValueError("it holds an integer of thousands of digits") from None


def tidy(name: str, value: Any, annotation: Any, folder: Path | None) -> Any:
    """`value` as the type `annotation` expects it. Relative paths are taken from `folder`."""
    kind = bare(annotation)
    if get_origin(kind) in (tuple, list, frozenset):
        return _tidy_list(name, value, get_args(kind)[0], folder)
    if is_section(kind) and isinstance(value, dict):
        return _tidy_table(name, value, kind, folder)
    if get_origin(kind) is dict:
        table = _structured(name, value) if isinstance(value, str) else value
        if isinstance(table, dict):
            inner = get_args(kind)[1]
            return {key: tidy(f"{name}.{key}", item, inner, folder) for key, item in table.items()}
    # The models would read true as 1.
    if isinstance(value, bool) and kind is not bool:
        raise SettingError(name, f"is not a switch, so it cannot be {shown(value)}")
    if not isinstance(value, str):
        return value
    if kind is Path:
        return _path(name, value, folder)
    if get_origin(kind) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(kind)}
        return choices.get(value.strip().lower(), value)
    return value.strip() if kind in (bool, int, float) else value


def _path(name: str, text: str, folder: Path | None) -> Path:
    if not text.strip() or not text.isprintable():
        raise SettingError(name, f"{shown(text)} is not a path")
    try:
        path = Path(text).expanduser()
    except RuntimeError:
        raise SettingError(name, f"the home folder in {shown(text)} is not known") from None
    return path if folder is None else folder / path


def _tidy_table(
    name: str, table: dict[str, Any], model: type[BaseModel], folder: Path | None
) -> dict[str, Any]:
    tidied = {}
    for key, value in table.items():
        if key not in model.model_fields:
            raise unknown(f"{name}.{key}", model, f"{name}.")
        tidied[key] = tidy(f"{name}.{key}", value, model.model_fields[key].annotation, folder)
    return tidied


def _tidy_list(name: str, value: Any, item: Any, folder: Path | None) -> Any:
    if isinstance(value, str):
        value = _structured(name, value) if is_section(bare(item)) else _split(value, bare(item))
    if isinstance(value, dict) and is_section(bare(item)):
        raise SettingError(name, f"is a list of tables: in a file, head each one [[{name}]]")
    if not isinstance(value, list | tuple):
        value = [value]
    return [tidy(f"{name}[{index}]", each, item, folder) for index, each in enumerate(value)]


def _split(text: str, item: Any) -> list[str]:
    """`a,b`, `a b`, `a; b` or `["a", "b"]`.

    Only one kind of separator counts, so `1,5; 2,5` is refused and not read as four numbers.
    """
    text = text.strip()
    if re.fullmatch(r"\[.*\]|\(.*\)", text, re.DOTALL):
        text = text[1:-1]
    spaces_separate = "," not in text and item is not Path
    parts = text.split(";" if ";" in text else None if spaces_separate else ",")
    return [part.strip().strip("\"'") for part in parts if part.strip()]


def _structured(name: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        try:
            return parse_toml(f"value = {text}")["value"]
        except ValueError:
            raise SettingError(name, f"{shown(text)} is neither JSON nor a TOML value") from None
