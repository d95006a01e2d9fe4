"""Flags that several commands share, and the parsing of what people type into them."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.messages.frame import ELEMENTS, FREQUENCY_HZ
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.config.settings import load_settings
from ductwatch.solver.arrays import Floats
from ductwatch.solver.experiments.paper import (
    PAPER_HEIGHTS_M,
)

ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML configuration file.")
]
EstimatorOption = Annotated[
    str | None,
    typer.Option("--estimator", metavar="NAME", help="refined (the default), alg2 or alg1."),
]
KindsOption = Annotated[
    str | None,
    typer.Option(
        "--kinds",
        metavar="LIST",
        help="Kinds of profile that refined may consider, separated by commas: "
        "trilinear, evaporation, none. By default all.",
    ),
]
DrawsOption = Annotated[
    int | None,
    typer.Option(
        "--draws",
        min=0,
        max=200,
        metavar="N",
        help="Put N equally likely profiles in profile.draws of --json. By default none.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, one result to a line.")]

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

FramesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--frames",
        metavar="ENDPOINT",
        help="A receiver to connect to. Repeatable. By default tcp://127.0.0.1:5601.",
    ),
]

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
    **dict.fromkeys(("w", "week"), 604_800),
}
ArrayHeightsOption = Annotated[
    str | None,
    typer.Option(
        "--heights-m",
        metavar="LIST",
        help="Element heights: 2,3.5,5,... or FIRST:LAST or FIRST:STEP:LAST. "
        "By default array.heights_m, or else the paper's 1:30.",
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


def parse_duration_s(flag: str, text: str) -> float:
    duration_s = _duration_s(text)
    if not duration_s:
        raise UsageError(f"{flag}: {text!r} is not a duration such as 30s, 10min, 6h or 2d")
    return duration_s


def parse_moment_s(flag: str, text: str, now_s: float) -> float:
    """An ISO 8601 time (UTC unless it says otherwise), a Unix time, or a time before now."""
    word = text.strip().lower()
    named = {"now": now_s, "today": now_s // 86_400 * 86_400}
    named["yesterday"] = named["today"] - 86_400
    if word in named:
        return named[word]
    ago_s = _duration_s(word.removeprefix("-").removesuffix("ago"))
    if ago_s is not None:
        return now_s - ago_s
    # Fewer digits would be a date or a count of something, and more would be milliseconds.
    if re.fullmatch(r"\d{9,10}(\.\d*)?", word):
        return float(word)
    try:
        moment = datetime.fromisoformat(word.upper().removesuffix("UTC").strip())
    except ValueError:
        raise UsageError(
            f"{flag}: {text!r} is not a time; write 2026-03-01, 2026-03-01T14:30 (UTC), "
            "seconds since 1970, or an age such as 6h"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _duration_s(text: str) -> float | None:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) *([a-z]+)", text.strip().lower())
    if match is None or match[2] == "ms":
        return None
    unit_s = _UNITS_S.get(match[2]) or _UNITS_S.get(match[2].removesuffix("s"))
    return None if unit_s is None else float(match[1]) * unit_s


def array_settings(config: Path | None, heights_m: str | None) -> tuple[EstimationSettings, Floats]:
    given = None if heights_m is None else parse_heights(heights_m)
    settings = load_settings(config, {"array.heights_m": given})
    return settings, np.array(settings.array.heights_m or PAPER_HEIGHTS_M)


def check_frequency(frequency_hz: float, name: str) -> float:
    least, most = FREQUENCY_HZ
    if not least <= frequency_hz <= most:
        raise UsageError(f"{name}: {frequency_hz:g} is not between {least:g} and {most:g} hertz")
    return frequency_hz
