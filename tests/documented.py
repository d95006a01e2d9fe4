"""The tables of settings and of metrics in the docs, made from the code.

`python -m tests.documented` rewrites them; tests/operations/test_docs.py fails if they are behind.
"""

import json
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.config.values import bare, is_section, list_settings

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
_GENERATED = re.compile(r"(<!-- Made by .*? -->\n).*?(<!-- End -->)", re.DOTALL)
_TYPES = {bool: "true or false", int: "integer", float: "number", str: "text", Path: "path"}
_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def table(head, rows):
    lines = [head, ["---"] * len(head), *([c.replace("|", r"\|") for c in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _number(value):
    return re.sub(r"e\+?0*", "e", f"{value:g}")


def _default(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(_default, value))}]"
    return _number(value) if isinstance(value, float) else json.dumps(value, default=str)


def _type(annotation):
    kind = bare(annotation)
    parts = get_args(kind)
    if get_origin(kind) is Literal:
        return ", ".join(f"`{choice}`" for choice in parts)
    if get_origin(kind) is tuple:
        return f"list: {_type(parts[0])}" if parts[-1] is ... else f"{len(parts)} numbers"
    return _TYPES[kind]


def _setting_row(name, field):
    limits = [
        f"{sign} {_number(getattr(rule, key))}"
        for rule in field.metadata
        for key, sign in _LIMITS.items()
        if getattr(rule, key, None) is not None
    ]
    default = "unset" if field.default is None else "required"
    if field.default is not None and not field.is_required():
        default = f"`{_default(field.default)}`"
    values = f"{_type(field.annotation)} {', '.join(limits)}".strip()
    return [f"`{name}`", default, values, field.description]


def settings_tables():
    sections = {"": []}
    for name, field in list_settings(Settings).items():
        item = next(iter(get_args(bare(field.annotation))), None)
        if is_section(item):
            rows = [_setting_row(*each) for each in list_settings(item).items()]
            sections[f"### `[[{name}]]`\n\n{field.description} One table for each."] = rows
        else:
            section, _, key = name.rpartition(".")
            heading = f"### `[{section}]`" if section else ""
            sections.setdefault(heading, []).append(_setting_row(key, field))
    in_order = sorted(sections.items(), key=lambda each: re.findall(r"\w+(?=[.\]])", each[0]))
    return "".join(
        f"\n{heading or '### Top level'}\n\n"
        + table(["Setting", "Default", "Values", "Meaning"], rows)
        for heading, rows in in_order
    )


def metric_families():
    """Each family under the name that a query uses."""
    return {
        family.name + "_total" * (family.type == "counter"): family
        for family in Metrics().registry.collect()
    }


def metrics_table():
    rows = []
    for name, family in sorted(metric_families().items()):
        if name.startswith("ductwatch_"):
            # A family with nothing to say yet has no sample that would show its labels.
            labels = {label: {} for label in getattr(family, "_labelnames", ())}
            for sample in family.samples:
                for label, value in sample.labels.items():
                    if label != "le":
                        labels.setdefault(label, {})[value] = None
            shown = [
                f"`{label}`" + (f": {', '.join(values)}" if len(values) > 1 else "")
                for label, values in labels.items()
            ]
            rows.append([f"`{name}`", family.type, "; ".join(shown), family.documentation])
    return "\n" + table(["Metric", "Type", "Labels", "Meaning"], rows)


PAGES = {"configuration.md": settings_tables, "monitoring.md": metrics_table}


def current_page(name):
    text, count = _GENERATED.subn(
        lambda found: f"{found[1]}{PAGES[name]()}\n{found[2]}", (DOCS / name).read_text()
    )
    assert count == 1, f"docs/{name} has lost the marks around its table"
    return text


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_text(current_page(page))
