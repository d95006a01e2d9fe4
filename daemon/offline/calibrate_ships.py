"""From recordings of ordinary traffic to a table of gains, and an account of what it is worth."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.level import Message
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.tables.gains import BAND, Gains
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.pipeline.bands import Bands
from ductwatch.daemon.pipeline.motion import MotionWatch
from ductwatch.daemon.pipeline.pipeline import reception
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.input_filter import InputFilter
from ductwatch.daemon.receive.repeats import Repeats
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.calibration.airs import AirChooser
from ductwatch.solver.calibration.glimpses import Gleaner
from ductwatch.solver.calibration.shade import unheard
from ductwatch.solver.calibration.ships import Learnt, Unlearnable, learn_from_ships
from ductwatch.solver.estimation.bands import BAND_SHARE, MAX_BANDS, Band
from ductwatch.solver.estimation.sorting import Sorter
from ductwatch.solver.looks.calibration import Calibration
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.looks.reception import Reception

_SORT_EVERY_S, _MOST_WAITING_BYTES = 0.25, 2**24
_NEAR_SHARE = 0.75  # of the nearest range in the atlas


@dataclass
class Traffic:
    """What was heard in one band."""

    band: Band
    gleaner: Gleaner
    carriers_mhz: set[int] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)
    learnt: Learnt | None = None
    refusal: str = ""


class _Listener:
    """The daemon's way from a frame to a named source with a bearing, and no further."""

    def __init__(self, settings: Settings) -> None:
        self.traffic: dict[Band, Traffic] = {}
        self._bands, self._motion = Bands(settings), MotionWatch(ages=True)
        self._nearest_m = settings.refined.source_range_m[0]
        self._sorter = Sorter(self._nearest_m, Counter())
        self._waiting: list[tuple[Frame, Band, float]] = []
        self._waiting_bytes = 0

    def add(self, frame: Frame, arrived_s: float) -> None:
        if not frame.samples.any():
            raise FrameError("all_zero", "samples", "all are zero")
        band = self._bands.route(frame, arrived_s)
        if band not in self.traffic:
            self._open(band)
        if self._waiting:
            late = arrived_s - self._waiting[0][2] > _SORT_EVERY_S
            if late or self._waiting_bytes > _MOST_WAITING_BYTES:
                self.sort()
        self.traffic[band].carriers_mhz.add(round(frame.frequency_hz / 1e6))
        self._motion.note(frame, arrived_s, band.array.lowest_m)
        self._waiting.append((frame, band, arrived_s))
        self._waiting_bytes += frame.samples.nbytes

    def _open(self, band: Band) -> None:
        if any(other.array.key[0] != band.array.key[0] for other in self.traffic):
            raise InputError("the elements' heights change within the recordings")
        if len(self.traffic) == MAX_BANDS:
            raise InputError(f"the recordings hold more than {MAX_BANDS} bands")
        self.traffic[band] = Traffic(band, Gleaner(band.array.heights_m))

    def sort(self, *, final: bool = False) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        by_band, plots = defaultdict(list), []
        for frame, band, arrived_s in waiting:
            own = self._motion.believed(frame, reception(frame, arrived_s))
            by_band[band].append(own)
            if frame.targets is not None and self._motion.knows_position:
                plots.append((own, frame.targets))
        now_s = waiting[-1][2] if waiting else 0.0
        for band, frames in self._sorter.sort(by_band, plots, now_s, final=final).frames.items():
            self._glean(self.traffic[band], frames)

    def _glean(self, traffic: Traffic, frames: list[Reception]) -> None:
        names, blocks = [frame.source for frame in frames], [frame.samples for frame in frames]
        every = np.ones(blocks[0].shape[1], bool)
        offsets, fit = traffic.band.conditioner.offsets.learn(names, blocks, every), []
        for frame in frames:
            if frame.bearing_deg is None or frame.bearing_vague:
                traffic.left_out["with no bearing"] += 1
            elif (frame.range_m or math.inf) < _NEAR_SHARE * self._nearest_m:
                traffic.left_out["from too near"] += 1
            else:
                fit.append(frame._replace(samples=frame.samples - offsets.get(frame.source, 0)))
        traffic.left_out["too faint"] += traffic.gleaner.take(fit)


def hear_traffic(
    items: Iterable[Message | FrameError],
    settings: Settings,
    completer: FrameCompleter,
    skipped: SkippedFrames,
) -> list[Traffic]:
    """The recordings are read once, and only a few hundred frames of each band are kept."""
    listener, repeats = _Listener(settings), Repeats()
    for item in InputFilter(settings.link.max_delay_s).replay(items):
        skipped.offer(item if isinstance(item, FrameError) else item[0])
        try:
            if isinstance(item, FrameError):
                raise item
            if isinstance(item[0], Frame):
                listener.add(completer.complete(repeats.fresh(item[0])), item[1])
        except FrameError as error:
            skipped.skip(error)
    listener.sort(final=True)
    skipped.finish()
    if not listener.traffic:
        raise InputError(f"{skipped.name}: it holds no frames")
    return list(listener.traffic.values())


@dataclass(frozen=True)
class ShipsTable:
    bands: list[tuple[float | None, Calibration]]
    mounting: Mounting | None


def learn_table(
    heard: list[Traffic], settings: Settings, atlases: AtlasStore, old: Gains | None
) -> ShipsTable:
    """The band with the most ships gives the mounting. It is an InputError if none gives gains."""
    mounting, mounted = old.mounting if old else None, False
    for traffic in sorted(heard, key=lambda each: -each.gleaner.ships):
        try:
            traffic.learnt = _learn(traffic, settings, atlases, mounting, mounts=not mounted)
            mounting, mounted = traffic.learnt.mounting, True
        except Unlearnable as error:
            traffic.refusal = str(error)
    if not mounted:
        causes = (f"at {_name(traffic)} {traffic.refusal}{_left_out(traffic)}" for traffic in heard)
        raise InputError("no table written: " + "; ".join(causes))
    return ShipsTable(_rows(heard, old), mounting)


def _learn(
    traffic: Traffic, settings: Settings, atlases: AtlasStore, known: Mounting | None, mounts: bool
) -> Learnt:
    array, spec = traffic.band.array, traffic.band.coarse.spec
    if array.magnitudes:
        raise Unlearnable("the samples are magnitudes, which show no phase and no place")
    if (glimpses := traffic.gleaner.glimpses()) is None:
        raise Unlearnable(
            "no ship was heard clearly with a bearing. A frame needs bearing_deg, or a listed "
            "transmitter, or else the ship must roll and report its attitude"
        )
    groups = np.array(array.phase_groups or np.zeros(len(array.heights_m), int))

    def airs_for(heights_m: Floats) -> AirChooser:
        return AirChooser(spec, atlases.entries(spec), heights_m, settings.options.any_air)

    return learn_from_ships(glimpses, array.heights_m, groups, airs_for, known, mounts=mounts)


def _rows(heard: list[Traffic], old: Gains | None) -> list[tuple[float | None, Calibration]]:
    """The old rows, and enough new ones that no carrier which was heard would be dropped."""
    rows: dict[float | None, Complexes] = dict(old.corrections) if old else {}
    everywhere = rows.pop(None, np.ones(len(heard[0].band.array.heights_m), complex))
    for_all = bool(old and not rows)
    if for_all and len(heard) == 1:
        return [(None, _refined(everywhere, heard[0].learnt))]
    for traffic in heard if not rows else ():
        rows[traffic.band.frequency_hz] = everywhere
        for carrier_hz in 1e6 * np.array(sorted(traffic.carriers_mhz)):
            if all(hz and abs(carrier_hz / hz - 1) > 0.9 * BAND for hz in rows):
                rows[float(carrier_hz)] = everywhere
    refined = []
    for hz in sorted(filter(None, rows)):
        near = [t for t in heard if t.learnt and _apart(t, hz) <= BAND_SHARE + BAND / 2]
        nearest = min(near, key=partial(_apart, frequency_hz=hz), default=None)
        refined.append((hz, _refined(rows[hz], nearest.learnt if nearest else None)))
    return list(refined)


def _apart(traffic: Traffic, frequency_hz: float) -> float:
    return abs(frequency_hz / traffic.band.frequency_hz - 1)


def _refined(correction: Complexes, learnt: Learnt | None) -> Calibration:
    used = correction != 0
    gains = (learnt.gains if learnt else 1) / np.where(used, correction, 1)
    error_deg = learnt.error_deg if learnt else np.full(len(used), np.nan)
    return Calibration(gains.astype(complex), error_deg, used, 1.0)


def _name(traffic: Traffic) -> str:
    return f"{traffic.band.frequency_hz / 1e9:g} GHz"


def _left_out(traffic: Traffic) -> str:
    counts = [f"{count} {why}" for why, count in traffic.left_out.items() if count]
    return f" (frames left out: {', '.join(counts)})" if counts else ""


def report_lines(heard: list[Traffic], table: ShipsTable) -> Iterator[str]:
    for traffic in heard:
        if (learnt := traffic.learnt) is None:
            yield f"{_name(traffic)}: the gains stay as they were, since {traffic.refusal}"
            continue
        trial, gains = learnt.trial, learnt.gains[learnt.heard]
        level_db, phase_deg = 20 * np.log10(abs(gains)).std(), np.angle(gains, deg=True).std()
        yield f"{_name(traffic)}, {trial.ships} ships{_left_out(traffic)}"
        yield (
            f"  held-out ships   {trial.better} of {trial.ships} fit better; the power that air "
            f"cannot explain falls from {trial.unexplained[0]:.1%} to {trial.unexplained[1]:.1%}"
        )
        yield f"  gains change by  {level_db:.1f} dB and {phase_deg:.0f} degrees rms"
        yield f"  standard error   {np.nanmedian(learnt.error_deg):.1f} degrees"
        if not learnt.heard.all():
            names = ", ".join(map(str, np.flatnonzero(~learnt.heard)))
            yield f"  not learnt       elements {names}, which hear no ship"
        if traffic.band.array.phase_groups:
            yield "  not learnt       each phase group's own phase, and its mean place"
        yield from _unheard_lines(traffic)
    if mounting := table.mounting:
        yield from _mounting_lines(mounting, heard[0].band.array.listed_m)


def _unheard_lines(traffic: Traffic) -> Iterator[str]:
    glimpses = traffic.gleaner.glimpses()
    assert glimpses
    for start_deg, gap_deg in unheard(glimpses.bearing_deg):
        span = f"{start_deg:.0f} to {(start_deg + gap_deg) % 360:.0f} degrees"
        yield f"  not learnt       shade from {span}, where no ship was heard"


def _mounting_lines(mounting: Mounting, heights_m: Floats) -> Iterator[str]:
    line = np.polynomial.polynomial.polyvander(heights_m / heights_m.max(), 2)
    fitted = np.linalg.lstsq(line, mounting.places_m.T)[0]
    scatter_mm = 1e3 * np.std(mounting.places_m.T - line @ fitted)
    yield f"The elements lie {scatter_mm:.1f} mm rms off a smooth line."
    for shade in mounting.shades:
        most_db = shade.loss_db.max()
        top_m = heights_m[shade.loss_db >= most_db / 2].max()
        yield (
            f"From {shade.from_deg} to {shade.to_deg} degrees, elements up to {top_m:.0f} m are "
            f"shaded by as much as {most_db:.0f} dB."
        )
