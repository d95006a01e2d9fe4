"""One estimate in full, for a person to read."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ductwatch.adapters.display.update_text import describe_weather, percent
from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.update import Duct, Update

_PARAMETERS = {
    "base_m": ("Base", "m", 1),
    "thickness_m": ("Thickness", "m", 1),
    "top_m": ("Top", "m", 1),
    "deficit_m_units": ("Deficit", "M-units", 1),
    "slope_m_units_per_m": ("Slope below", "M-units/m", 3),
    "evaporation_height_m": ("Duct height", "m", 1),
    "evaporation_below_m": ("Evaporation", "m", 1),
}
Row = tuple[str, str]


def print_result(text: str) -> bool:
    """False once the reader has gone, as `head` does, which is no failure."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        with Path(os.devnull).open("w") as nowhere:  # Python flushes once more as it exits
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        return False
    return True


def update_report(title: str, update: Update) -> str:
    """Plain text, safe for a terminal."""
    rows = [f"  {label:13} {text}" for label, text in _rows(update)]
    return "\n".join(map(printable, [title, *rows]))


def _rows(update: Update) -> Iterator[Row]:
    yield "Status", update["status"]
    if update["reason"]:
        yield "Reason", update["reason"]
    if update["duct"]:
        yield "Estimator", update["estimator"]
        yield from _duct_rows(update["duct"])
    if weather := describe_weather(update):
        yield "Weather", weather.removeprefix("Weather ")
    window = update["window"]
    snr = "" if window["snr_db"] is None else f", SNR {window['snr_db']:.0f} dB"
    yield "Frames", f"{window['frames']} from {window['sources']} source(s){snr}"
    for fault in update["array"]["faults"] if update["array"] else ():
        yield "Left out", f"element {fault['element']} at {fault['height_m']:g} m: {fault['fault']}"
    for source in update["sources"]:
        if source["state"] == "no_signal" and update["status"] == "ok":
            yield "Not heard", f"source {source['name']}"  # which may itself be evidence
        elif source["state"] != "used" and update["status"] == "ok":
            yield "Left out", f"source {source['name']}: {source['state']}"
    for warning in update["warnings"]:
        yield "Warning", warning


def _duct_rows(duct: Duct) -> Iterator[Row]:
    yield "Duct", duct["kind"]
    if duct["probability"]:
        ranked = sorted(duct["probability"].items(), key=lambda item: -item[1])
        yield "Probability", ", ".join(f"{kind} {percent(share)}" for kind, share in ranked)
    for key, (label, unit, digits) in _PARAMETERS.items():
        if (value := duct.get(key)) is None:
            continue
        text = f"{value:.{digits}f} {unit}"
        low, high = (duct["interval"] or {}).get(key) or (0, 0)
        if high - low > 1e-9:
            text = f"{text:16}(90 %: {low:.{digits}f} to {high:.{digits}f})"
        if key == "evaporation_below_m":
            text += ", under the layer"
        yield label, text + (", at the configured bound" if key in duct["at_bounds"] else "")
    if duct["min_trapped_frequency_hz"] is not None:
        yield "Traps above", f"{duct['min_trapped_frequency_hz'] / 1e9:.2f} GHz"
