"""The dashboard's page, and coverage in the form that the page draws."""

import base64
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np

from ductwatch.adapters.display import coverage as report
from ductwatch.adapters.web.server import Query, Response, Route
from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.propagation.coverage import Coverage

_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}


def page_routes() -> dict[str, Route]:
    """The page and its assets, read once, so that no request ever names a file."""
    routes: dict[str, Route] = {}
    for file in (files(__name__) / "static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/dashboard/{file.name}"
            routes[path] = _always(Response(file.read_bytes(), content_type))
    return routes


def _always(response: Response) -> Callable[[Query], Response]:
    return lambda _query: response


def coverage_for_page(coverage: Coverage) -> dict[str, Any]:
    """Each grid is one byte a cell, from the top row down; loss is in whole dB, and the chance of
    cover in percent."""
    threshold, chance = coverage.threshold, coverage.chance
    view = threshold.view
    return {
        "radio": report.describe_radio(coverage),
        "reach": report.describe_reach(coverage),
        "caveats": " ".join(report.caveats(coverage, estimated=True)),
        "unconfirmed": coverage.conditions.unconfirmed,
        "max_range_m": view.max_range_m,
        "max_height_m": view.max_height_m,
        "antenna_height_m": threshold.radio.antenna.height_m,
        "columns": view.columns,
        "rows": view.rows,
        "limit_db": threshold.limit_db,
        "zones": _packed(coverage.zones),
        "chance": None if chance is None else _packed((100 * chance).round()),
        "present": _packed(coverage.present.cells_db.round()),
        "standard": _packed(coverage.standard.cells_db.round()),
    }


def _packed(grid: Floats | Integers) -> str:
    return base64.b64encode(np.clip(grid[::-1], 0, 255).astype(np.uint8).tobytes()).decode()
