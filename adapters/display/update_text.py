"""An update as one line for a person to read."""

from datetime import UTC, datetime

from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.update import Duct, Update

_PARAMETERS = {
    "base_m": ("base", "m"),
    "thickness_m": ("thickness", "m"),
    "deficit_m_units": ("deficit", "M-units"),
    "top_m": ("top", "m"),
    "evaporation_height_m": ("height", "m"),
    "evaporation_below_m": ("evaporation duct below", "m"),
}
WEATHER_SENSORS = {
    "air_c": "air temperature",
    "sea_c": "sea temperature",
    "humidity_percent": "humidity",
    "wind_m_per_s": "wind",
    "pressure_hpa": "pressure",
}


def percent(share: float) -> str:
    """No rounding to certainty."""
    return "> 99 %" if share > 0.99 else "< 1 %" if share < 0.01 else f"{100 * share:.0f} %"


def describe_duct(duct: Duct) -> str:
    """The kind and its parameters, with the probability and the 90 % intervals where known."""
    text = "no duct" if duct["kind"] == "none" else f"{duct['kind']} duct"
    if probability := duct.get("probability"):
        text += f" ({percent(probability.get(duct['kind'], 0))})"
    intervals = duct.get("interval") or {}
    parts = []
    for key, (name, unit) in _PARAMETERS.items():
        if (value := duct.get(key)) is not None:
            interval = " [{:.1f}, {:.1f}]".format(*intervals[key]) if key in intervals else ""
            parts.append(f"{name} {value:.1f}{interval} {unit}")
    return f"{text}: {', '.join(parts)}" if parts else text


def describe_weather(update: Update) -> str | None:
    """What the ship's weather says by itself, in words that cannot pass for the array's."""
    weather = update.get("weather")
    if not weather:
        return None
    height_m, interval_m = weather["evaporation_height_m"], weather["interval_m"]
    if height_m is None:
        said = "too few readings for an estimate"
    else:
        interval = " (90 %: {:.1f} to {:.1f})".format(*interval_m) if interval_m else ""
        said = f"evaporation duct {height_m:.1f} m{interval}"
    if weather["state"] == "set_aside":
        suspects = " or ".join(WEATHER_SENSORS.get(key, key) for key in weather["suspects"])
        return f"Weather set aside: {said}" + (
            f"; check the {suspects} sensor." if suspects else "."
        )
    blind = "; it cannot see layers aloft" if weather["state"] == "alone" else ""
    return f"Weather alone: {said}{blind}."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _evidence(update: Update) -> str:
    window = update["window"]
    parts = [_count(window["frames"], "frame"), _count(window["sources"], "source")]
    if window["snr_db"] is not None:
        parts.append(f"SNR {window['snr_db']:.0f} dB")
    return f"({update['estimator']}; {', '.join(parts)})"


def _notes(update: Update) -> list[str]:
    notes = [update["reason"]] if update["reason"] else []
    if update.get("change"):
        notes.append("The air has changed.")
    # Weather that the estimate has taken in would only lengthen every line.
    if (weather := update.get("weather")) and weather["state"] in ("alone", "set_aside"):
        notes.append(describe_weather(update) or "")
    return notes + update.get("warnings", [])


def update_line(update: Update) -> str:
    """Plain text, safe for a terminal. Print it with `print`: it is not `rich` markup."""
    time = update["time"]
    when = "-" if time is None else f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%SZ}"
    parts = [f"{when:20}", f"{update['status']:9}"]
    if update["duct"]:
        parts.append(describe_duct(update["duct"]))
    if update["window"]["frames"]:
        parts.append(_evidence(update))
    return printable(" ".join(parts + _notes(update)))
