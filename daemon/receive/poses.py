"""The ship's pose and the targets around it, for each frame or level in turn."""

import math
from dataclasses import dataclass

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.level import Level
from ductwatch.adapters.nmea.navigator import Navigator, Pose
from ductwatch.solver.radars.targets import Target

# Over this time, the quickest roll departs from a straight line by a thousandth of a degree.
_STRETCH_S = 0.02
_BAND_HZ = 1e9  # pulses in different bands come from different receivers, each with its own clock
_SAME_LAG_S = 0.1  # more than a batch of pulses is held; a greater change is a new clock
_TARGETS_EVERY_S = 1.0
_OWN_TARGETS_STAND_S = 5.0  # two lists that took turns would each seem to come and go


@dataclass(slots=True)
class _Stretch:
    """A short time in which the pulses of one band share all but their attitude."""

    time: float
    moment_s: float  # the same time, as the navigator counts it
    pose: Pose
    rates: tuple[float, ...]  # a second: of the roll, the pitch, the heave and the heading
    lag_s: float  # the least, from a frame's time to its arrival
    promptest_time: float


class Poses:
    """For one thread at a time."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._stretches: dict[float, _Stretch] = {}
        self._moment_s = 0.0
        self._listed_s, self._list_stands_s = -math.inf, 0.0
        self._level_time = self._level_listed_time = -math.inf
        self._level_pose, self._level_moment_s = Pose(), 0.0

    def of(self, frame: Frame, arrived_s: float | None) -> tuple[Pose, bool]:
        """The pose, and whether the navigator was asked, which for most pulses it is not."""
        time, navigator = frame.time, self._navigator
        if frame.source is not None:
            self._moment_s = navigator.moment_s(frame.source, time, arrived_s)
            return navigator.pose_at(self._moment_s), True
        band, lag_s = frame.frequency_hz // _BAND_HZ, 0.0 if arrived_s is None else arrived_s - time
        if stretch := self._stretches.get(band):
            since_s, later_s = time - stretch.time, lag_s - stretch.lag_s
            if abs(since_s) <= _STRETCH_S and abs(later_s) <= _SAME_LAG_S:
                if later_s < 0:
                    stretch.lag_s, stretch.promptest_time = lag_s, time
                self._moment_s = stretch.moment_s + since_s
                return _carried(stretch, since_s), False
            if stretch.promptest_time != stretch.time:  # it shows how the receiver's clock is set
                promptest = stretch.promptest_time
                navigator.moment_s(band, promptest, promptest + stretch.lag_s)
        self._moment_s = moment_s = navigator.moment_s(band, time, arrived_s)
        pose, later = navigator.pose_at(moment_s), navigator.pose_at(moment_s + _STRETCH_S)
        rates = tuple(map(_rate, pose[:4], later[:4]))
        self._stretches[band] = _Stretch(time, moment_s, pose, rates, lag_s, time)
        return pose, True

    def targets_for(self, frame: Frame) -> tuple[Target, ...] | None:
        """For the frame that `of` was last given: its own, or else ours about once a second."""
        if frame.targets is not None:
            self._listed_s, self._list_stands_s = self._moment_s, _OWN_TARGETS_STAND_S
            return frame.targets
        if abs(self._moment_s - self._listed_s) < self._list_stands_s:
            return None
        self._listed_s, self._list_stands_s = self._moment_s, _TARGETS_EVERY_S
        return self._navigator.targets_at(self._moment_s)

    def of_level(
        self, level: Level, arrived_s: float | None
    ) -> tuple[Pose, tuple[Target, ...] | None]:
        """The pose, and about once a second the targets, if the level could be matched to one.

        A level needs no attitude, so a live one takes the pose of its arrival.
        """
        navigator = self._navigator
        if abs(level.time - self._level_time) >= _TARGETS_EVERY_S / 2:
            moment_s = navigator.moment_s(Level, level.time) if arrived_s is None else arrived_s
            self._level_time, self._level_moment_s = level.time, moment_s
            self._level_pose = navigator.pose_at(moment_s)
        since_s, targets = abs(level.time - self._level_listed_time), None
        seeks = level.range_m is None and (level.bearing_deg, level.true_bearing_deg) != (
            None,
            None,
        )
        if level.targets is not None:
            self._level_listed_time = level.time + _OWN_TARGETS_STAND_S
        elif seeks and (level.time - self._level_listed_time >= _TARGETS_EVERY_S or since_s > 60):
            self._level_listed_time = level.time
            targets = navigator.targets_at(self._level_moment_s)
        return self._level_pose, targets


def _rate(first: float | None, last: float | None) -> float:
    return 0.0 if first is None or last is None else math.remainder(last - first, 360) / _STRETCH_S


def _carried(stretch: _Stretch, by_s: float) -> Pose:
    roll, pitch, heave, heading, position = stretch.pose
    rolling, pitching, heaving, turning = stretch.rates
    return Pose(
        None if roll is None else roll + rolling * by_s,
        None if pitch is None else pitch + pitching * by_s,
        None if heave is None else heave + heaving * by_s,
        None if heading is None else (heading + turning * by_s) % 360,
        position,
    )
