"""When a radar's beam comes round, and how loudly: what tells two of the same make apart."""

import math

_SCAN_S = (1.2, 3.3)  # 18 to 50 turns a minute
_USUAL_SCAN_S = 2.5
_SAME_PASS_S = 0.08
_PEAK_ERROR_S, _RATE_ERROR = 0.012, 0.005  # the other ship yaws, and wind slows its antenna
_LOOSE_SHARE, _LOOSE_FACTOR = 0.1, 5.0
_OFF_BEAT_ODDS = 3e-4
_SIDE_LOBE_DB = 18.0  # below the main beam, at least
_FADING_DB, _FADING_DB_PER_S = 2.0, 0.3
_ODD_LEVEL_ODDS = 0.1
_LEVEL_SPAN_DB = 18.0


class Scan:
    """Each `odds` is that of a sweep being this radar's, against some other radar's."""

    def __init__(self) -> None:
        self.period_s: float | None = None
        self.regular = False  # the period has foretold a pass
        self.peak_time = math.nan
        self._peak_db = -math.inf

    def is_side_lobe(self, time: float, level_db: float) -> bool:
        faded_db = _FADING_DB_PER_S * abs(time - self.peak_time)
        return level_db < self._peak_db - faded_db - _SIDE_LOBE_DB

    def level_odds(self, time: float, level_db: float) -> float:
        if self.is_side_lobe(time, level_db) or self._outshines(level_db):
            return 1.0
        spread_db = _FADING_DB + _FADING_DB_PER_S * abs(time - self.peak_time)
        same = _density(level_db - self._peak_db, spread_db) * max(_LEVEL_SPAN_DB, 2.5 * spread_db)
        return same + _ODD_LEVEL_ODDS

    def timing_odds(self, time: float, level_db: float) -> float:
        if self.is_side_lobe(time, level_db) or self._outshines(level_db):
            return 1.0
        passed_s = abs(time - self.peak_time)
        if passed_s < _SAME_PASS_S:
            return 1.0
        if self.regular:
            return self._beat_odds(passed_s) + _OFF_BEAT_ODDS
        if passed_s < _SCAN_S[0]:
            return _OFF_BEAT_ODDS
        return 0.5 + 0.5 * self._beat_odds(passed_s)

    def take(self, time: float, level_db: float) -> bool:
        """Whether it was a pass of the main beam."""
        if self.is_side_lobe(time, level_db):
            return False
        passed_s = abs(time - self.peak_time)
        if self._outshines(level_db):
            self.period_s, self.regular = None, False
        elif passed_s < _SAME_PASS_S:
            level_db, time = max((level_db, time), (self._peak_db, self.peak_time))
        elif self.period_s and (odds := self._beat_odds(passed_s)) >= 1:
            if odds > 2:
                self.period_s += (passed_s / round(passed_s / self.period_s) - self.period_s) / 2
                self.regular = True
        else:
            turns = round(passed_s / _USUAL_SCAN_S) if passed_s > _SCAN_S[1] else 1
            turns += passed_s / turns > _SCAN_S[1]
            period_s = passed_s / turns
            self.period_s, self.regular = period_s if period_s >= _SCAN_S[0] else None, False
        self.peak_time, self._peak_db = time, level_db
        return True

    def _outshines(self, level_db: float) -> bool:
        """Whether all that was heard so far were side lobes."""
        return level_db > self._peak_db + (_SIDE_LOBE_DB if self.regular else _SIDE_LOBE_DB / 2)

    def _beat_odds(self, passed_s: float) -> float:
        if self.period_s is None:
            return 1.0
        error_s = math.hypot(_PEAK_ERROR_S, _RATE_ERROR * passed_s)
        if _LOOSE_FACTOR * error_s > self.period_s / 2:
            return 1.0
        miss_s = passed_s - max(round(passed_s / self.period_s), 1) * self.period_s
        tight, loose = _density(miss_s, error_s), _density(miss_s, _LOOSE_FACTOR * error_s)
        return self.period_s * ((1 - _LOOSE_SHARE) * tight + _LOOSE_SHARE * loose)


def _density(miss: float, rms: float) -> float:
    return math.exp(-0.5 * (miss / rms) ** 2) / (rms * math.sqrt(2 * math.pi))
