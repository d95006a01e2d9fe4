"""Turns a batch of frames into readings. It works on whole batches to keep up with a fast feed."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ductwatch.adapters.messages.frame import Frame
from ductwatch.daemon.pipeline.channels import Channel
from ductwatch.solver.arrays import Floats
from ductwatch.solver.looks.conditioning import HEAVE_STEP_M, Motion, Readings
from ductwatch.solver.looks.geometry import mast_direction
from ductwatch.solver.looks.look import Circumstances

_MOST_SAMPLES_AT_ONCE = 2**18  # keeps the working arrays to a few megabytes
_LEAST_UPRIGHT = 0.1


@dataclass(frozen=True, slots=True)
class Arrival:
    frame: Frame
    channel: Channel
    arrived_s: float


@dataclass(frozen=True)
class Batch:
    """One source's frames on one channel, oldest first."""

    arrivals: list[Arrival]
    readings: Readings
    known: Circumstances


def read_frames(arrivals: list[Arrival], misalignment: Floats) -> Iterator[Batch]:
    by_channel = defaultdict(list)
    for arrival in arrivals:
        by_channel[arrival.channel].append(arrival)
    for channel, own in by_channel.items():
        readings, known = _read_channel(channel, [arrival.frame for arrival in own], misalignment)
        by_source = defaultdict(list)
        for row, arrival in enumerate(own):
            by_source[arrival.frame.source].append(row)
        for rows in by_source.values():
            chosen = Circumstances(known.direction[rows], known.geometry[rows])
            yield Batch([own[row] for row in rows], readings[np.array(rows)], chosen)


def _read_channel(
    channel: Channel, frames: list[Frame], misalignment: Floats
) -> tuple[Readings, Circumstances]:
    table = np.array([_numbers(frame) for frame in frames], float)
    oriented = ~np.isnan(table[:, 3]) & ~np.isnan(table[:, :2]).all(axis=1)
    roll_deg, pitch_deg, heave_m, bearing_deg = np.nan_to_num(table[:, :4]).T
    upright, lean = mast_direction(roll_deg, pitch_deg, bearing_deg)
    upright = np.maximum(upright, _LEAST_UPRIGHT)
    lean = lean * oriented * table[:, 4] / channel.frequency_hz
    bearing = np.radians(bearing_deg)
    direction = np.stack([np.sin(bearing), -np.cos(bearing)], axis=1) * oriented[:, None]
    expected = direction @ misalignment

    alike = defaultdict(list)
    for row, frame in enumerate(frames):
        alike[len(frame.samples), round(heave_m[row] / HEAVE_STEP_M)].append(row)
    parts, order = [], []
    for group in alike.values():
        most = math.ceil(_MOST_SAMPLES_AT_ONCE / frames[group[0]].samples.size)
        for rows in (group[start : start + most] for start in range(0, len(group), most)):
            samples = np.array([frames[row].samples for row in rows], np.complex64)
            motion = Motion(upright[rows], heave_m[rows], lean[rows], expected[rows])
            parts.append(channel.conditioner.condition(samples, motion, channel.array.monitor))
            order += rows
    return Readings.joined(parts)[np.argsort(order)], Circumstances(direction, table[:, 4:])


def _numbers(frame: Frame) -> tuple[float | None, ...]:
    motion = frame.roll_deg, frame.pitch_deg, frame.heave_m, frame.bearing_deg
    return *motion, frame.frequency_hz, frame.range_m, frame.source_height_m
