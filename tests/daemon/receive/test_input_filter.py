from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.errors import FrameError
from ductwatch.daemon.receive.input_filter import InputFilter, RateLimit
from tests.adapters.specimens import START, a_frame

DAY_S = 86_400.0


class Link:
    """An input filter on a simulated clock. Each method returns what became of each frame."""

    def __init__(self):
        self.now_s = self.wall_step_s = 0.0
        self.input_filter = InputFilter(wall_clock=lambda: START + self.now_s + self.wall_step_s)

    def offer(self, frame):
        try:
            self.input_filter.admit(frame, 500 + self.now_s)
        except FrameError as error:
            return error.reason
        return "ok"

    def send(self, offset_s=0.0, after_s=0.25, **fields):
        self.now_s += after_s
        return self.offer(a_frame(START + self.now_s + offset_s, **fields))

    def stream(self, count, offset_s=0.0, **fields):
        return Counter(self.send(offset_s, **fields) for _ in range(count))


@pytest.fixture
def link():
    return Link()


@pytest.mark.parametrize("clock_s", [0.0, -DAY_S])
@pytest.mark.parametrize(("wrong_s", "reason"), [(400 * DAY_S, "future"), (-1e9, "late")])
def test_a_wrong_timestamp_costs_only_its_own_frame(link, clock_s, wrong_s, reason):
    link.stream(20, clock_s)
    assert link.send(clock_s + wrong_s) == reason
    assert link.stream(20, clock_s) == {"ok": 20}


def test_a_wrong_first_timestamp_does_not_set_the_clock(link):
    assert link.send(DAY_S) == "future"
    assert link.stream(5) == {"ok": 5}


@pytest.mark.parametrize(("numbered", "lost"), [(True, 0), (False, 2)])
def test_a_slightly_early_timestamp_does_not_freeze_its_source(link, numbered, lost):
    verdicts = [link.send(4.1 * (n == 3), seq=n if numbered else None) for n in range(30)]
    assert verdicts.count("ok") == 30 - lost


@pytest.mark.parametrize(("offset_s", "reason"), [(3600.0, "future"), (-1.7e9, "late")])
def test_an_offset_clock_is_believed_after_two_seconds(link, offset_s, reason):
    assert link.stream(40, offset_s) == {reason: 8, "ok": 32}
    assert link.input_filter.counts == {"clock_step": 1}


def test_an_offset_receiver_that_seldom_sends_is_believed_too(link):
    assert link.stream(10, -DAY_S, after_s=60) == {"late": 2, "ok": 8}


@pytest.mark.parametrize("step_s", [30.0, -30.0, DAY_S])
def test_a_step_of_the_receivers_clock_is_followed_there_and_back(link, step_s):
    link.stream(10)
    assert link.stream(40, step_s)["ok"] == 32
    assert link.stream(40) == {"ok": 40}
    assert link.input_filter.counts == {"clock_step": 2}


def test_a_step_of_our_clock_costs_nothing(link):
    link.stream(5)
    link.wall_step_s = -DAY_S
    assert link.stream(20) == {"ok": 20}


def test_clocks_that_drift_or_run_fast_are_followed(link):
    assert {link.send(-0.01 * n, after_s=10) for n in range(1000)} == {"ok"}
    assert {link.send(-10 + 2.0 * n) for n in range(100)} == {"ok"}


@pytest.mark.parametrize("heard_before", [0, 10])
def test_a_backlog_is_refused_until_it_has_caught_up(link, heard_before):
    link.stream(heard_before)
    link.now_s += 600
    verdicts = [link.send(-age_s, after_s=0.01) for age_s in range(599, -1, -1)]
    assert verdicts[:594] == ["late"] * 594
    assert verdicts[-5:] == ["ok"] * 5
    assert not link.input_filter.counts


@pytest.mark.parametrize("seq", [None, 4])
def test_a_duplicate_is_refused(link, seq):
    first = a_frame(START, seq=seq)
    assert link.offer(first) == "ok"
    link.stream(3)
    assert link.offer(first) == "duplicate"


def test_frames_may_share_a_timestamp(link):
    frames = [a_frame(START, f"tx{n % 3}", seed=n // 3) for n in range(9)]
    assert {link.offer(frame) for frame in frames} == {"ok"}


@pytest.mark.parametrize("numbered", [True, False])
def test_order_counts_within_a_source_only(link, numbered):
    def offer(n, source):
        return link.offer(a_frame(START + n / 10, source, seq=n if numbered else None))

    assert [offer(3, "a"), offer(1, "b"), offer(2, "a")] == ["ok", "ok", "reordered"]
    assert link.input_filter.counts == ({"out_of_order": 2} if numbered else {})


@pytest.mark.parametrize("numbered", [True, False])
def test_pulses_without_a_source_may_come_in_any_order(link, numbered):
    order = [3, 1, 2, 0, 7, 6, 5, 4]
    pulses = [a_frame(START + n / 1000, None, seq=n if numbered else None) for n in order]
    assert [link.offer(pulse) for pulse in pulses] == ["ok"] * 8
    assert [frame for frame, _ in InputFilter().replay(pulses)] == pulses
    assert link.offer(pulses[2]) == "duplicate"


@pytest.mark.parametrize("rows", [32, 500])
def test_pulses_that_share_a_timestamp_and_their_quiet_samples_are_not_duplicates(link, rows):
    for row in range(1, rows - 1):
        samples = np.zeros((rows, 30), "<c8")
        samples[row] = 1
        assert link.offer(a_frame(START, None, samples=samples)) == "ok"


def test_a_duplicate_pulse_is_known_until_it_is_late_even_at_full_rate(link):
    samples = a_frame().samples
    link.stream(16_000, after_s=1e-4, source=None, samples=samples)
    first = a_frame(START + link.now_s, None, seed=1)
    assert link.offer(first) == "ok"
    assert link.stream(49_000, after_s=1e-4, source=None, samples=samples) == {"ok": 49_000}
    assert link.offer(first) == "duplicate"


def sweeps(starts_s):
    """A lone radar's pulses, each pair of them swapped."""
    return [start_s + (n ^ 1) / 1000 for start_s in starts_s for n in range(10)]


@pytest.mark.parametrize(("clock_s", "lost"), [(0.0, 0), (DAY_S, 10), (-DAY_S, 10)])
def test_a_lone_radar_loses_no_sweep_but_the_first_on_an_offset_clock(link, clock_s, lost):
    verdicts = []
    for time_s in sweeps([0, 2.5, 5, 30, 630, 632.5, 4000]):
        link.now_s = max(link.now_s, time_s)
        verdicts.append(link.offer(a_frame(START + clock_s + time_s, None)))
    assert "ok" not in verdicts[:lost] and set(verdicts[lost:]) == {"ok"}
    assert link.input_filter.counts["clock_step"] == bool(lost)


def test_a_replay_keeps_the_silences_between_sweeps():
    times = sweeps([0, 2.5, 5, 30, 630, 632.5, 4000])
    assert replayed(times, [None] * len(times)) == pytest.approx(times, abs=0.002)


def test_seq_shows_gaps_and_restarts(link):
    for seq in (100, 101, 105):
        link.send(seq=seq)
    link.input_filter.note_dropped()
    assert {link.send(seq=seq) for seq in (108, 0, 1, 2**60)} == {"ok"}
    assert link.input_filter.counts == {"seq_gap": 4, "restart": 2}


def test_memory_is_bounded_whatever_the_names(link):
    frame = a_frame()
    for n in range(20_000):
        link.send(after_s=0.001, source=str(n), samples=frame.samples)
    sizes = [len(part) for part in vars(link.input_filter).values() if hasattr(part, "__len__")]
    assert max(sizes) < 20_000


def replayed(times, sources=None):
    """The replay's clock at each frame, from START, or why the frame was refused."""
    sources = sources or ["tx0"] * len(times)
    frames = [a_frame(START + t, source) for t, source in zip(times, sources, strict=True)]
    items = InputFilter().replay(frames)
    return [x.reason if isinstance(x, FrameError) else x[1] - START for x in items]


def test_a_replay_follows_pauses_and_passes_errors_on():
    times = [0, 10, 20, 5000, 5001, 5060]
    assert replayed(times) == times
    error = FrameError("malformed", "time", "missing")
    assert list(InputFilter().replay([error])) == [error]


@pytest.mark.parametrize("place", [1, 4, 7])
@pytest.mark.parametrize(("wrong", "reason"), [(1e8, "future"), (900, "future"), (-1e8, "late")])
def test_a_wrong_timestamp_does_not_move_a_replays_clock(place, wrong, reason):
    times = [10 * n for n in range(8)]
    expected = [*times[:place], reason, *times[place + 1 :]]
    assert replayed([*times[:place], wrong, *times[place + 1 :]]) == expected


def test_a_replay_runs_on_after_a_wrong_first_timestamp_or_a_step_back():
    assert replayed([DAY_S, 1, 2, 3]) == [DAY_S, DAY_S, DAY_S + 1, DAY_S + 2]
    assert replayed([0, 1, 2, -500, -499, -498]) == [0, 1, 2, 2, 3, 4]


def test_a_replay_takes_receivers_whose_clocks_differ():
    times = [n + 3600 * (n % 2) for n in range(12)]
    clock = replayed(times, ["a", "b"] * 6)
    assert clock == pytest.approx(list(range(12)), abs=1)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(st.floats(-20, 20) | st.floats(-1e9, 1e9), max_size=30))
def test_after_any_timestamps_good_frames_pass_and_a_replay_never_goes_back(offsets_s):
    link = Link()
    for offset_s in offsets_s:
        link.send(offset_s)
    link.stream(12, 77.0)
    assert link.stream(5, 77.0) == {"ok": 5}
    clock = [each for each in replayed(offsets_s) if not isinstance(each, str)]
    assert clock == sorted(clock)


def test_a_flood_gets_one_seconds_burst_and_then_the_rate():
    limit = RateLimit(100)
    assert sum(limit.allows(n / 1000) for n in range(5000)) == pytest.approx(600, abs=1)


def test_a_long_silence_saves_up_no_more_than_that():
    limit = RateLimit(100)
    limit.allows(0.0)
    assert sum(limit.allows(1e6) for _ in range(1000)) == 100
