"""Flags that say what a file leaves out."""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.messages.limits import ELEMENTS

_PANEL = "What the file does not say"

HeightsOption = Annotated[
    str | None,
    typer.Option(
        "--heights-m",
        metavar="LIST",
        help="Element heights above the waterline, in the order of the data: "
        "2,3.5,5,... or FIRST:LAST or FIRST:STEP:LAST.",
        rich_help_panel=_PANEL,
    ),
]
FrequencyOption = Annotated[
    float | None,
    typer.Option(
        "--frequency-hz", metavar="HZ", help="The carrier, such as 3e9.", rich_help_panel=_PANEL
    ),
]
OriginOption = Annotated[
    float | None,
    typer.Option(
        "--origin-height-m",
        metavar="M",
        help="Height above the waterline of z = 0 in a SigMF file's geometry.",
        rich_help_panel=_PANEL,
    ),
]
WeatherOption = Annotated[
    Path | None,
    typer.Option(
        "--weather",
        metavar="FILE",
        help="A CSV table of the ship's weather: time, air_c, sea_c, humidity_percent, "
        "wind_m_per_s.",
        rich_help_panel=_PANEL,
    ),
]


def file_overrides(
    heights_m: str | None, frequency_hz: float | None, origin_height_m: float | None
) -> dict[str, object]:
    """The flags under the names of their settings."""
    return {
        "array.heights_m": None if heights_m is None else parse_heights(heights_m),
        "stream.frequency_hz": frequency_hz,
        "sigmf.origin_height_m": origin_height_m,
    }


def parse_heights(text: str) -> list[float]:
    """Numbers and MATLAB's ranges, which include both ends, between commas or spaces."""
    heights_m = []
    for item in re.findall(r"[^\s,\[\]]+", text):
        try:
            numbers = [float(number) for number in item.split(":")]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
            raise UsageError(
                f"--heights-m: {item!r} is not a number, FIRST:LAST or FIRST:STEP:LAST"
            )
        first, last = numbers[0], numbers[-1]
        step = numbers[1] if len(numbers) == 3 else math.copysign(1, last - first)
        steps = (last - first) / step if step else -1
        if not 0 <= steps < ELEMENTS[1] or abs(steps - round(steps)) > 1e-6:
            raise UsageError(
                f"--heights-m: steps of {step:g} do not lead from {first:g} to {last:g} within "
                f"{ELEMENTS[1]} elements; a range is FIRST:STEP:LAST"
            )
        heights_m += [round(first + step * index, 9) for index in range(round(steps) + 1)]
    return heights_m
