"""From a recording of a reference signal to gains, and a plain account of how good they are."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import structlog

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.messages.frame import Frame, plain_phase_groups
from ductwatch.adapters.tables.gains import BAND
from ductwatch.daemon.receive.repeats import Repeats
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.calibration.beacon import BeaconCalibration, calibrate_on_beacon
from ductwatch.solver.looks.calibration import (
    BEACON_DOUBT,
    BEACON_RANGE_M,
    BLOCKS,
    WORST_USABLE_ERROR_DEG,
    Calibration,
    beacon_fields,
    calibrate,
    in_one_phase,
    response,
)
from ductwatch.solver.looks.leans import element_motion
from ductwatch.solver.looks.offsets import reference_without_offset
from ductwatch.solver.looks.reception import are_magnitudes

log = structlog.get_logger()

_MAX_FRAMES = 5000  # for one carrier; more would add memory and no accuracy
_MAX_CARRIERS = 32


class Expected(NamedTuple):
    """What one frame's elements should have heard."""

    fields: Complexes  # (2, elements): that, and the same if the beacon's place is a little wrong
    place: tuple[float, float] | None = None  # a beacon's bearing_deg and range_m
    heights_m: Floats | None = None


@dataclass(frozen=True)
class Beacon:
    """A transmitter in plain sight. What is None must come from the frames."""

    range_m: float | None
    height_m: float | None
    draught_change_m: float

    def expected(self, frame: Frame) -> Expected:
        range_m, height_m = self.range_m or frame.range_m, self.height_m or frame.source_height_m
        if not range_m or not height_m:
            raise InputError("the frames do not place the beacon; give --range-m and --height-m")
        if not BEACON_RANGE_M[0] <= range_m <= BEACON_RANGE_M[1]:
            raise InputError(
                f"a beacon must be {BEACON_RANGE_M[0]:g} to {BEACON_RANGE_M[1]:g} m away, not "
                f"{range_m:g}; from further off the duct would shape its field"
            )
        if frame.bearing_deg is None and (frame.roll_deg or frame.pitch_deg):
            raise InputError("the frames have attitude but no bearing_deg to the beacon")
        if len(set(frame.phase_groups or ())) > 1 or are_magnitudes(frame.samples):
            raise InputError(
                "a beacon needs one phase across the whole array; feed a reference by cable, or "
                "with phase groups use --ships"
            )
        assert frame.heights_m is not None  # the frame has been filled in
        attitude = (frame.roll_deg, frame.pitch_deg, frame.heave_m, frame.bearing_deg)
        at_rest_m = frame.heights_m - self.draught_change_m
        above_m, toward_m = element_motion(at_rest_m, *(value or 0.0 for value in attitude))
        fields = beacon_fields(frame.frequency_hz, range_m, height_m, above_m, toward_m)
        return Expected(fields, (frame.bearing_deg or 0.0, range_m), at_rest_m)


@dataclass
class CarrierFrames:
    """The frames of one carrier, each reduced to what the elements heard and should have heard."""

    frequency_hz: float
    frames: int = 0
    groups: tuple[int, ...] | None = None
    first_frames: list[tuple[Complexes, Expected]] = field(default_factory=list)
    pairs: list[tuple[Complexes, Expected]] = field(default_factory=list)

    def add(self, samples: Complexes, expected: Expected) -> None:
        if self.pairs and expected.fields.shape != self.pairs[0][1].fields.shape:
            raise InputError("the number of elements changes within the recording")
        if self.frames < _MAX_FRAMES:
            self.frames += 1
            samples = reference_without_offset(samples)
            self.pairs.append((response(samples), expected))
            if self.frames < BLOCKS:
                self.first_frames.append((samples, expected))

    def solve(self) -> Calibration:
        pairs = self.pairs
        if self.frames < BLOCKS:
            pieces = math.ceil(BLOCKS / self.frames)
            pairs = [
                (response(piece), expected)
                for samples, expected in self.first_frames
                for piece in np.array_split(samples, min(pieces, len(samples)))
            ]
        if len(pairs) < BLOCKS:
            raise InputError(
                f"too little at {self.frequency_hz:g} Hz; record {BLOCKS} frames or more"
            )
        responses = np.array([heard for heard, _ in pairs])
        fields = np.array([expected.fields for _, expected in pairs])
        if (heights_m := pairs[0][1].heights_m) is None:
            if self.groups:
                responses = in_one_phase(responses, np.array(self.groups))
            found = calibrate(responses, fields[:, 0], fields[:, 1])
        else:
            places = np.array([expected.place for _, expected in pairs])
            found = calibrate_on_beacon(responses, fields, places, self.frequency_hz, heights_m)
            if found.only_lean_is_unknown:
                raise InputError(
                    f"at {self.frequency_hz:g} Hz a lean of the mast that the attitude misses "
                    "cannot be told from the cables, which leaves the gains in doubt by "
                    f"{found.slope_error_deg:.0f} degrees rms. Turn the ship while you record, so "
                    "that the beacon is heard on opposite bearings"
                )
        if not found.acceptable:
            raise InputError(
                f"no steady reference at {self.frequency_hz:g} Hz: it explains "
                f"{found.explained:.0%} of the power, and gives {found.usable.sum()} of "
                f"{len(found.usable)} elements to {WORST_USABLE_ERROR_DEG:g} degrees. Record for "
                "longer or with a stronger signal, and check the kind of reference"
            )
        return found


def gather(
    frames: Iterable[Frame], source: str | None, beacon: Beacon | None
) -> list[CarrierFrames]:
    carriers: list[CarrierFrames] = []
    chosen, unnamed = source, 0
    for frame in _without_repeats(frames):
        if frame.source is None:  # any radar's pulse, whose field would pass for gains
            unnamed += 1
            continue
        chosen = frame.source if chosen is None else chosen
        if frame.source != chosen:
            if source is None:
                raise InputError(
                    f"the recording holds {chosen!r} and {frame.source!r}; choose with --source "
                    "which is the reference, or give --ships if they are passing ships"
                )
            continue
        near = (c for c in carriers if abs(frame.frequency_hz / c.frequency_hz - 1) <= BAND / 2)
        if (carrier := next(near, None)) is None:
            if len(carriers) == _MAX_CARRIERS:
                raise InputError(f"the recording holds more than {_MAX_CARRIERS} carriers")
            carriers.append(carrier := CarrierFrames(frame.frequency_hz))
        if frame.phase_groups:
            if len(frame.phase_groups) != frame.elements:
                raise InputError(f"the phase groups are not for {frame.elements} elements")
            carrier.groups = plain_phase_groups(frame.phase_groups)
        level = Expected(np.ones((2, frame.elements), complex))
        carrier.add(frame.samples, beacon.expected(frame) if beacon else level)
    if not carriers and unnamed and source is None:
        raise InputError(
            f"the recording's {unnamed} frames have no `source`, so they may be any radar's "
            "pulses; the reference's frames must name it. For passing ships, give --ships"
        )
    if not carriers:
        raise InputError("the recording holds no frames" + (f" from {source!r}" if source else ""))
    return sorted(carriers, key=lambda carrier: carrier.frequency_hz)


def _without_repeats(frames: Iterable[Frame]) -> Iterator[Frame]:
    """They would make the gains seem better known than they are."""
    repeats, count = Repeats(), 0
    for frame in frames:
        try:
            yield repeats.fresh(frame)
        except FrameError:
            count += 1
    if count:
        log.warning("frames skipped, since their very samples have come before", count=count)


def report_lines(carrier: CarrierFrames, found: Calibration) -> Iterator[str]:
    usable = found.usable
    spread_deg = np.std(found.phase_deg[usable])
    errors_deg = found.error_deg[usable]
    yield f"{carrier.frequency_hz / 1e9:g} GHz, {carrier.frames} frames"
    yield f"  gains differ by  {found.spread_db:.1f} dB and {spread_deg:.0f} degrees rms"
    yield f"  standard error   {np.median(errors_deg):.1f} degrees, at worst {errors_deg.max():.1f}"
    yield f"  power explained  {found.explained:.1%}"
    if carrier.groups:
        yield "  not learnt       each phase group's own phase"
    if isinstance(found, BeaconCalibration):
        yield (
            f"  not counted      {found.range_error_deg:.1f} degrees rms for each "
            f"{BEACON_DOUBT:.0%} by which the range is wrong"
        )
        if found.lean_assumed:
            yield (
                f"  not counted      {found.degrees_per_lean_deg / 10:.0f} degrees rms for each "
                "0.1 degree of lean that the attitude misses;\n"
                "                   to measure that, turn the ship while you record"
            )
    if not usable.all():
        names = ", ".join(map(str, np.flatnonzero(~usable)))
        yield f"  left out         {names}: not found to {WORST_USABLE_ERROR_DEG:g} degrees"
    if found.unsteady:
        yield "  WARNING: the signal was weak or the mast moved; the true errors may be larger"
    if found.uneven:
        yield "  WARNING: levels this uneven suggest that the reference was not as described"
