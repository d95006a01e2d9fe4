"""When a radar's beam comes round, and how loudly: what tells two of the same make apart."""

import math

SAME_PASS_S = 0.03
_CUT_PASS_S = 0.15  # between the peaks of one pass that came in two pieces
_SCAN_S = (0.9, 3.3)  # 18 to 66 turns a minute; the fastest are made for 60
_USUAL_SCAN_S, _FAST_SCAN_S, _FAST_ODDS = 2.5, 1.95, 0.3  # only fast craft turn theirs so quickly
_MISSED_ODDS = 0.5
_PEAK_ERROR_S, _RATE_ERROR = 0.012, 0.005  # the other ship yaws, and wind slows its antenna
_LOOSE_SHARE, _LOOSE_FACTOR = 0.1, 5.0
_OFF_BEAT_ODDS = 1e-4
_NEW_SPEED_SCORE = -2.5
_SIDE_LOBE_DB = 20.0  # below the main beam; type approval asks for 23
_FADING_DB, _FADING_DB_PER_S, _LEVEL_SPAN_DB = 1.5, 0.3, 30.0


def student_score(miss: float, error: float, span: float) -> float:
    """The log odds of Student's law with three degrees of freedom, against any value in a span."""
    if not (error < span / 3 and math.isfinite(miss)):
        return 0.0
    return math.log(0.368 * span / error) - 2 * math.log1p((miss / error) ** 2 / 3)


class Scan:
    """A score is the log odds that a pass of a beam is this radar's, and not some other's."""

    def __init__(self) -> None:
        self.period_s: float | None = None
        self.regular = False  # the period has foretold a pass
        self.peak_time = math.nan
        self.peak_db = -math.inf

    def could_be_side_lobe(self, level_db: float) -> bool:
        return level_db < self.peak_db - _SIDE_LOBE_DB

    def level_score(self, time: float, level_db: float) -> float:
        passed_s = abs(time - self.peak_time)
        if passed_s < SAME_PASS_S:
            return 0.0
        error_db = _FADING_DB + _FADING_DB_PER_S * passed_s
        return student_score(level_db - self.peak_db, error_db, _LEVEL_SPAN_DB)

    def timing_score(self, time: float) -> float:
        passed_s = abs(time - self.peak_time)
        if passed_s < SAME_PASS_S:
            return 0.0
        if self.regular:
            return math.log(self._beat_odds(passed_s) + _OFF_BEAT_ODDS)
        if passed_s < _SCAN_S[0]:
            return math.log(_OFF_BEAT_ODDS)
        odds = (
            _FAST_ODDS if passed_s < _FAST_SCAN_S else _MISSED_ODDS if passed_s > _SCAN_S[1] else 1
        )
        return math.log(odds * (1 + self._beat_odds(passed_s)) / 2)

    def period_score(self, other: "Scan") -> float:
        """For two spells of hearing, of which neither says when the other's beam comes."""
        if not (self.regular and other.regular and self.period_s and other.period_s):
            return 0.0
        miss, span = math.log(self.period_s / other.period_s), math.log(_SCAN_S[1] / _FAST_SCAN_S)
        return max(student_score(miss, _RATE_ERROR, span), _NEW_SPEED_SCORE)

    def on_beat(self, time: float) -> bool:
        passed_s = abs(time - self.peak_time)
        return passed_s < SAME_PASS_S or self._beat_odds(passed_s) >= 1

    def take(self, time: float, level_db: float, loud_s: float, *, carried_on: bool) -> bool:
        """Whether it was a new pass. It was near its peak for `loud_s`."""
        passed_s = abs(time - self.peak_time)
        if passed_s < (_CUT_PASS_S if carried_on else SAME_PASS_S):
            self.peak_db, self.peak_time = max((level_db, time), (self.peak_db, self.peak_time))
            return False
        if loud_s > passed_s / 2:  # no beam, but a piece of a radar that is loud all the time
            self.period_s, self.regular = None, False
        elif self.period_s and (odds := self._beat_odds(passed_s)) >= 1:
            if odds > 2:
                self.period_s += (passed_s / round(passed_s / self.period_s) - self.period_s) / 2
                self.regular = True
        elif passed_s >= _SCAN_S[0]:
            turns = round(passed_s / _USUAL_SCAN_S) if passed_s > _SCAN_S[1] else 1
            turns += passed_s / turns > _SCAN_S[1]
            self.period_s, self.regular = passed_s / turns, False
        else:
            self.period_s, self.regular = None, False
        self.peak_time, self.peak_db = time, level_db
        return True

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
