"""Checks the motion sensor's signs against pairs of frames from one source.

The field stays much the same for some seconds, so what differs between two frames is the array's
own motion. That needs no knowledge of the air.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Complexes, Integers
from ductwatch.solver.looks.conditioning import Conditioner, CorrectedSnapshots

_KEPT_PAIRS = 12
_LEAST_GAP_S = 0.9  # a fast feed would give many more pairs than are needed
_LONGEST_GAP_S = 30.0
_MEMORY_S = 180.0
_NOISIEST_SHARE = 0.5
_LEAST_HEAVE_M = 0.4  # between the two frames; four times an ordinary sensor's error
_LEAST_LEAN = math.radians(0.5)
_SAME_LEAN = math.radians(0.3)
_SAME_COHERENCE = 0.2  # noise and a wrong heave leave more than this, and chance less
_MODEL_SHARE = 0.02  # of a field, which reading it between the elements gets wrong
_MOST_PAIR_EVIDENCE = 3.0  # one pair may span a change of air


class _Frame(NamedTuple):
    time: float
    field: Complexes
    unmoved: Complexes
    lean: float
    heave_m: float


class SignCheck:
    """For one source. Each record holds its latest pairs, and above zero means a wrong sign."""

    def __init__(self) -> None:
        self.heave: deque[float] = deque(maxlen=_KEPT_PAIRS)  # log-likelihood ratios
        self.lean: deque[int] = deque(maxlen=_KEPT_PAIRS)  # 1 against the sensor, -1 with it, or 0
        self._anchors: dict[str, _Frame] = {}
        self._taken_time = self._paired_time = -math.inf

    def take(
        self,
        conditioner: Conditioner,
        snapshots: CorrectedSnapshots,
        times: Sequence[float],
        rows: Integers,
        *,
        leans_tell: bool = True,
    ) -> None:
        """`rows` are the frames that hold a signal. Leans tell nothing if they gave the bearing."""
        # On a ship that lies still, no new pairs would show that a sign has been put right.
        if abs(times[-1] - self._paired_time) > _MEMORY_S:
            self.heave.clear()
            self.lean.clear()
        if not snapshots.sensed_lean.any() and not snapshots.heave_m.any():
            return
        frames = []
        for row in rows[snapshots.noise_share[rows] < _NOISIEST_SHARE].tolist():
            if not 0 < times[row] - self._taken_time < _LEAST_GAP_S:
                self._taken_time = times[row]
                fields = snapshots.fields[row].copy(), snapshots.unmoved[row].copy()
                motion = float(snapshots.sensed_lean[row]), float(snapshots.heave_m[row])
                frames.append(_Frame(times[row], *fields, *motion))
        if not frames:
            return
        heaved = self._pairs("heave", frames, lambda frame: frame.heave_m / _LEAST_HEAVE_M)
        self.heave.extend(_heave_evidence(conditioner, *pair) for pair in heaved)
        if leans_tell:
            leaned = self._pairs("lean", frames, lambda frame: frame.lean / _LEAST_LEAN)
            self.lean.extend(_lean_vote(conditioner, *pair) for pair in leaned)

    def _pairs(
        self, motion: str, frames: list[_Frame], steps: Callable[[_Frame], float]
    ) -> list[tuple[_Frame, _Frame]]:
        """Frames a step or more apart, each pair starting where the last one ended."""
        anchor, pairs = self._anchors.get(motion, frames[0]), []
        for frame in frames:
            if abs(frame.time - anchor.time) > _LONGEST_GAP_S:
                anchor = frame
            elif abs(steps(frame) - steps(anchor)) >= 1:
                pairs.append((anchor, frame))
                anchor, self._paired_time = frame, frame.time
        self._anchors[motion] = anchor
        return pairs[-_KEPT_PAIRS:]


def _heave_evidence(conditioner: Conditioner, first: _Frame, second: _Frame) -> float:
    """Corrected with the wrong sign, the two fields lie twice the change of heave apart."""
    leans, change_m = conditioner.leans, second.heave_m - first.heave_m
    (given,), (lean,) = leans.compare(second.field[None], first.field)
    both = np.array([first.field, second.field * leans.removal(lean)])
    lower, higher = conditioner.shifted(both, np.array([[-change_m], [change_m]]))
    (inverted,), _ = leans.compare(higher[None], lower)
    ratio = (1 + _MODEL_SHARE - min(given, 1)) / (1 + _MODEL_SHARE - min(inverted, 1))
    evidence = (len(lower) - 1) / 2 * math.log(ratio)
    return min(max(evidence, -_MOST_PAIR_EVIDENCE), _MOST_PAIR_EVIDENCE)


def _lean_vote(conditioner: Conditioner, first: _Frame, second: _Frame) -> int:
    change = second.lean - first.lean
    trials = second.unmoved * conditioner.leans.removal([change, -change])
    coherence, left = conditioner.leans.compare(trials, first.unmoved)
    follows, opposes = (coherence > _SAME_COHERENCE) & (np.abs(left) < _SAME_LEAN)
    return int(opposes) - int(follows)
