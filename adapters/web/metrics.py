"""Prometheus metrics of one daemon. Every label's values come from a small fixed set."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import TypeVar, get_args

import prometheus_client as prometheus
from prometheus_client import Counter, Gauge, Histogram

from ductwatch.adapters.messages.update import Status, Update
from ductwatch.adapters.web.update_metrics import Reading, family, update_families

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
BUCKETS_S = (
    *(0.0005, 0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.075),
    *(0.1, 0.15, 0.25, 0.5, 1, 2.5, 10),
)
STAGES = ("intake", "ingest", "alg2", "alg1", "scan", "refine", "publish")
DROP_REASONS = (
    *("malformed", "version", "oversize", "out_of_range", "non_finite", "bad_stream"),
    *("rate", "seq_gap", "duplicate", "reordered", "late", "future", "queue_full"),
    *("no_heights", "gains", "all_zero", "too_many_bands", "internal_error"),
)
RECEIVER_EVENTS = (
    *("connected", "disconnected", "refused", "silent"),
    *("restart", "clock_step", "out_of_order"),
)
SUBSCRIBER_EVENTS = ("joined", "refused", "slow")
FAULTS = ("solver_error", "solver_overrun", "solver_hang", "receiver_hang", "pause", "clock_step")

# What other parts count for themselves, read at each scrape: name, then label and meaning.
READINGS: dict[str, tuple[str | None, str]] = {
    "receiver_connected": ("endpoint", "Whether the link to the receiver is up."),
    "receiver_clock_offset_seconds": ("endpoint", "The last frame's time minus its arrival."),
    "last_frame_timestamp_seconds": (None, "When the last frame was accepted."),
    "frame_queue_bytes": (None, "Frames that wait for the solver."),
    "window_evicted_total": ("reason", "What has left the window."),
    "atlas_events_total": ("event", "Atlases built, found damaged, failed or not saved."),
    "atlases_ready": (None, "Atlases in memory."),
    "searches_total": ("outcome", "Searches for airs that fit the evidence, done or failed."),
    "atlas_building": (None, "Whether an atlas is being built."),
    "nmea_events_total": ("event", "NMEA sentences by their fate, and disconnections."),
    "nmea_fresh": ("quantity", "Whether the ship's sensors are being heard."),
    "history_events_total": ("event", "Updates written to the history or lost, and its upkeep."),
    "history_healthy": (None, "Whether the last write to the history worked."),
    "history_size_bytes": (None, "Size of the history."),
    "recording_events_total": ("event", "Frames recorded or lost, and files deleted."),
    "recording_healthy": (None, "Whether the last write to the recording worked."),
    "http_requests_total": ("outcome", "HTTP connections by their fate."),
}

_Labelled = TypeVar("_Labelled", Counter, Histogram)


class Metrics:
    """Safe to use from any thread. A value that is unknown is absent, never 0."""

    def __init__(self) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        self._readings: dict[str, Callable[[], Reading]] = {}
        self._update: Update | None = None
        self._last_estimate_time: float | None = None
        self.frames_received = self._counter("frames_received", "Frames received, good or bad.")
        self.frames_used = self._counter("frames_used", "Frames that entered the window.")
        self.bytes_received = self._counter("received_bytes", "Bytes from the receivers.")
        self.frames_dropped = self._counter(
            "frames_dropped", "Frames refused or lost.", reason=DROP_REASONS
        )
        self.receiver_events = self._counter(
            "receiver_events", "What has happened to the receivers.", event=RECEIVER_EVENTS
        )
        self.subscriber_events = self._counter(
            "subscriber_events", "What has happened to subscribers.", event=SUBSCRIBER_EVENTS
        )
        self.faults = self._counter("faults", "Faults in the daemon and its host.", fault=FAULTS)
        self.reloads = self._counter(
            "config_reloads", "Reloads of the configuration.", outcome=("applied", "refused")
        )
        self.air_changes = self._counter("air_changes", "Changes of air that cut the window short.")
        self._updates = self._counter("updates", "Updates published.", status=get_args(Status))
        self._starts = self._counter(
            "alg2_solves", "Solves of Algorithm 2 on new frames.", start=("warm", "cold")
        )
        self._latency = self._histogram("update_latency", "From a frame's arrival to its update.")
        self._solves = self._histogram("solve_duration", "Time to turn a window into an update.")
        self._stages = self._histogram("stage_duration", "Time in each stage.", stage=STAGES)
        self.config_current = self._gauge("config_current", "0 while a reload stands refused.")
        self.config_current.set(1)
        self._gauge("build_info", "The version.", "version").labels(version("ductwatch")).set(1)
        prometheus.ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def _counter(self, name: str, meaning: str, **label: Iterable[str]) -> Counter:
        counter = Counter(f"ductwatch_{name}", meaning, list(label), registry=self.registry)
        return _with_series(counter, label)

    def _histogram(self, name: str, meaning: str, **label: Iterable[str]) -> Histogram:
        name = f"ductwatch_{name}_seconds"
        histogram = Histogram(name, meaning, list(label), registry=self.registry, buckets=BUCKETS_S)
        return _with_series(histogram, label)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"ductwatch_{name}", meaning, labels, registry=self.registry)

    def read_from(self, **readings: Callable[[], Reading]) -> None:
        """Say where to get some of READINGS. Each is called on the thread that serves a scrape."""
        assert readings.keys() <= READINGS.keys()
        self._readings |= readings

    def observe_update(self, update: Update) -> None:
        self._update = update
        self._updates.labels(update["status"]).inc()
        if update["status"] == "ok":
            self._last_estimate_time = update["published"]
        if update["latency_s"] is not None:
            self._latency.observe(update["latency_s"])
            if update["alg2"]:
                self._starts.labels(update["alg2"]["start"]).inc()

    def observe_solve(self, duration_s: float, stage_seconds: Mapping[str, float]) -> None:
        self._solves.observe(duration_s)
        for stage, seconds in stage_seconds.items():
            self._stages.labels(stage).observe(seconds)

    def collect(self) -> Iterator[prometheus.Metric]:
        yield from update_families(self._update, self._last_estimate_time)
        for name, (label, meaning) in READINGS.items():
            read = self._readings.get(name)
            yield family(name, meaning, read() if read else None, label)

    def exposition(self) -> bytes:
        return prometheus.generate_latest(self.registry)


def _with_series(metric: _Labelled, label: Mapping[str, Iterable[str]]) -> _Labelled:
    """A labelled series does not exist until it is used, so its first increase would not show."""
    for values in label.values():
        for value in values:
            metric.labels(value)
    return metric
