"""Bounds the pulses that a stream passes on, so that a flood of one kind leaves room for others."""

import math

import numpy as np

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.stream.background import finite
from ductwatch.adapters.stream.bursts import Bursts
from ductwatch.solver.arrays import Complexes, Flags, power

PULSES_PER_S = 6000.0  # the daemon sorts 10,000

_MEMORY_S = 0.1  # longer than a sweep, so that all of one passes
_GREED = 2.0  # a kind may use this many times what is free: alone, two thirds of the whole
_VALUES_PER_PULSE = 4096  # a longer frame counts as several
_CARRIERS, _LEVEL_STEP_DB = 16, 20.0
_STEADY_TURN = 0.35  # from sample to sample; one sample or a wide chirp has less, and no carrier
# Echoes are known by the loud pulse in the 2 ms before them, so one of those always passes.
_LOUDEST_EVERY_S, _LOUDEST_WITHIN_DB = 1e-3, 10.0


class PulseBudget:
    """A pulse's kind is its rough carrier and level. Times are on the samples' own clock."""

    def __init__(self) -> None:
        self._log = LimitedLog(60.0)
        self._used: dict[tuple[int, int], float] = {}
        self._time = self._loudest_time = self._loudest_db = -math.inf

    def admit(self, samples: Complexes, pulses: Bursts, time: float, rate_hz: float) -> Flags:
        """Which of the pulses may pass. `time` is that of the first sample."""
        times = (time + pulses.starts / rate_hz).tolist()
        costs = np.maximum((pulses.stops - pulses.starts) * samples.shape[1] / _VALUES_PER_PULSE, 1)
        carriers, levels_db = _carriers_and_levels(samples, pulses)
        kept = math.exp(-abs(times[0] - self._time) / _MEMORY_S)
        used = {kind: kept * cost for kind, cost in self._used.items() if kept * cost > 0.01}
        free = PULSES_PER_S * _MEMORY_S - sum(used.values())
        self._time, self._used = times[0], used
        fallen_db = self._loudest_db + 10 * math.log10(kept + 1e-300)
        self._loudest_db = max(fallen_db, *levels_db)
        passed = []
        for at, cost, carrier, level_db in zip(
            times, costs.tolist(), carriers, levels_db, strict=True
        ):
            kind = carrier, int(level_db // _LEVEL_STEP_DB)
            loudest = level_db > self._loudest_db - _LOUDEST_WITHIN_DB
            due = loudest and abs(at - self._loudest_time) > _LOUDEST_EVERY_S * cost
            passed.append(due or used.get(kind, 0.0) < _GREED * free)
            if passed[-1]:
                used[kind] = used.get(kind, 0.0) + cost
                free -= cost
                self._loudest_time = at if loudest else self._loudest_time
        if not all(passed):
            self._log.warning("the stream holds too many pulses; the commonest are thinned")
        return np.array(passed)


@np.errstate(all="ignore")
def _carriers_and_levels(samples: Complexes, pulses: Bursts) -> tuple[list[int], list[float]]:
    rows, firsts = pulses.rows()
    values = finite(samples[rows])
    steps = np.zeros(len(rows), complex)
    steps[1:] = np.einsum("ij,ij->i", values[1:], values[:-1].conj())
    steps[firsts] = 0
    powers, turns = power(values).sum(axis=1), np.add.reduceat(steps, firsts)
    carriers = np.round(np.angle(turns) / (2 * np.pi) * _CARRIERS).astype(int) % _CARRIERS
    carriers[np.abs(turns) < _STEADY_TURN * np.add.reduceat(powers, firsts)] = -1
    return carriers.tolist(), (10 * np.log10(np.maximum.reduceat(powers, firsts) + 1e-300)).tolist()
