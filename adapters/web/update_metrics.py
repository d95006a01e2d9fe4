"""The latest update as gauges, made afresh for each scrape so that nothing old lingers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from ductwatch.adapters.display.update_text import WEATHER_SENSORS
from ductwatch.adapters.messages.update import (
    ElementFault,
    Estimator,
    Kind,
    SourceState,
    Status,
    Update,
    WeatherState,
)

Reading = float | Mapping[str, float | None] | None
"""A value, or one for each value of a label. None stands for unknown."""

# The duct's key, then the metric's subject, its unit, and whether it can have an interval.
# promtool would take the "m" of "m_units" for an abbreviated unit.
_PARAMETERS = {
    "base_m": ("base", "meters", True),
    "thickness_m": ("thickness", "meters", True),
    "top_m": ("top", "meters", True),
    "deficit_m_units": ("deficit", "munits", True),
    "evaporation_height_m": ("evaporation_height", "meters", True),
    "evaporation_below_m": ("evaporation_below", "meters", True),
    "slope_m_units_per_m": ("slope", "munits_per_meter", False),
    "min_trapped_frequency_hz": ("min_trapped_frequency", "hertz", False),
}


def family(name: str, meaning: str, reading: Reading, label: str | None = None) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"ductwatch_{name}", meaning, labels=[label] if label else [])
    # A copy, because another thread may be counting in it.
    values = dict(reading) if isinstance(reading, Mapping) else {"": reading}
    for key, value in values.items():
        if value is not None:
            metric.add_metric([key] if label else [], float(value))
    return metric


def _one_of(choices: object, chosen: str | None) -> Reading:
    return None if chosen is None else {choice: choice == chosen for choice in get_args(choices)}


def _tally(choices: object, values: Iterable[str]) -> Reading:
    listed = list(values)
    return {choice: listed.count(choice) for choice in get_args(choices)}


def _ends(interval: list[float] | None) -> Reading:
    return dict(zip(("low", "high"), interval or (), strict=False))


def update_families(update: Update | None, last_estimate_time: float | None) -> Iterator[Metric]:
    """Every family, with no samples where the update does not say."""
    known: Mapping[str, Any] = update or {}
    status = known.get("status")
    yield family("status", "1 for the present status.", _one_of(Status, status), "status")
    estimator = _one_of(Estimator, known.get("estimator"))
    yield family("estimator", "1 for the estimator that answers.", estimator, "estimator")
    published = known.get("published")
    yield family("last_update_timestamp_seconds", "When the last update was sent.", published)
    meaning = "When the last update with status ok was sent."
    yield family("last_estimate_timestamp_seconds", meaning, last_estimate_time)
    warnings = len(update["warnings"]) if update else None
    yield family("warnings", "Warnings in the last update.", warnings)
    yield family("air_changing", "Whether the air has changed lately.", known.get("change"))
    yield from _duct((known["duct"] or {}) if status == "ok" else {})
    waves_m = (known.get("profile") or {}).get("wave_rms_m") if status == "ok" else None
    yield family("wave_rms_meters", "The sea's rms height, as the estimate takes it.", waves_m)
    yield from _weather(known.get("weather") or {})
    yield from _window(known.get("window") or {}, known.get("sources"))
    yield from _array(known.get("array"))
    yield from _motion(known.get("motion") or {})


def _duct(duct: Mapping[str, Any]) -> Iterator[Metric]:
    yield family("duct_kind", "1 for the kind of duct.", _one_of(Kind, duct.get("kind")), "kind")
    probability = duct.get("probability")
    yield family("duct_probability_ratio", "Probability of each kind.", probability, "kind")
    at_bounds = len(duct["at_bounds"]) if duct else None
    yield family("duct_parameters_at_bounds", "Parameters pressed against their bounds.", at_bounds)
    intervals = duct.get("interval") or {}
    for key, (subject, unit, has_interval) in _PARAMETERS.items():
        yield family(f"duct_{subject}_{unit}", f"The duct's {key}.", duct.get(key))
        if has_interval:
            ends = _ends(intervals.get(key))
            meaning = f"The 90 % interval of {key}."
            yield family(f"duct_{subject}_interval_{unit}", meaning, ends, "bound")


def _weather(weather: Mapping[str, Any]) -> Iterator[Metric]:
    state = _one_of(WeatherState, weather.get("state"))
    yield family("weather_state", "1 for what is done with the ship's weather.", state, "state")
    meaning = "The evaporation duct's height by the weather alone."
    yield family("weather_evaporation_height_meters", meaning, weather.get("evaporation_height_m"))
    ends = _ends(weather.get("interval_m"))
    meaning = "The 90 % interval of the weather's own estimate."
    yield family("weather_evaporation_height_interval_meters", meaning, ends, "bound")
    suspects = {key: key in weather["suspects"] for key in WEATHER_SENSORS} if weather else None
    meaning = "1 for each weather reading that the array contradicts."
    yield family("weather_suspect", meaning, suspects, "reading")


def _window(window: Mapping[str, Any], sources: list[Any] | None) -> Iterator[Metric]:
    yield family("window_frames", "Frames in the window.", window.get("frames"))
    yield family("window_sources", "Sources in the window.", window.get("sources"))
    yield family("window_looks", "Distinct fields in the window.", window.get("looks"))
    yield family("window_span_seconds", "Time that the window covers.", window.get("span_s"))
    yield family("window_snr_decibels", "Its signal-to-noise ratio.", window.get("snr_db"))
    states = None if sources is None else _tally(SourceState, (each["state"] for each in sources))
    yield family("sources", "Sources heard, by what is done with them.", states, "state")


def _array(array: Mapping[str, Any] | None) -> Iterator[Metric]:
    faults = array["faults"] if array else []
    yield family("elements", "Elements in the array.", len(array["heights_m"]) if array else None)
    tally = _tally(ElementFault, (each["fault"] for each in faults)) if array else None
    yield family("faulty_elements", "Elements left out, by fault.", tally, "fault")
    named = GaugeMetricFamily(
        "ductwatch_element_fault",
        "1 for each element that is left out; they count from 0.",
        labels=["element", "fault"],
    )
    for element, fault in sorted({(each["element"], each["fault"]) for each in faults}):
        named.add_metric([str(element), fault], 1)
    yield named


def _motion(motion: Mapping[str, Any]) -> Iterator[Metric]:
    meaning = "Whether frames come with attitude and bearing."
    yield family("attitude_available", meaning, motion.get("attitude"))
    meaning = "Rms lean of the mast that the motion sensor missed."
    yield family("leftover_lean_degrees", meaning, motion.get("leftover_lean_deg"))
    learnt = {axis: motion.get(f"{axis}_misalignment_deg") for axis in ("roll", "pitch")}
    yield family("mast_misalignment_degrees", "The mast's learnt misalignment.", learnt, "axis")
