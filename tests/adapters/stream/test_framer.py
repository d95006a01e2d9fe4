import numpy as np
import pytest
from scipy.signal import lfilter
from structlog.testing import capture_logs

from ductwatch.adapters.stream import Blocking, Reblocker
from ductwatch.adapters.stream.budget import PULSES_PER_S
from ductwatch.adapters.stream.framer import Framer, PulseHistory, Tuning, frame_capture
from ductwatch.solver.arrays import power
from ductwatch.solver.looks.reception import are_magnitudes
from ductwatch.solver.looks.snapshots import take_snapshots
from tests.adapters.pulses import add_pulses, field, noise, spans

RATE_HZ, COUNT = 1e6, 60_000
STARTS = range(500, COUNT - 500, 1013)
TIMES = np.arange(COUNT)[:, None]
EVERY_BLOCK = Blocking(64)


def framed(samples, blocking=EVERY_BLOCK, rate_hz=RATE_HZ, size=4096, heard=False):
    tuning = Tuning(3e9, rate_hz, samples.shape[1])
    run = Framer(Reblocker(blocking, 3e9, rate_hz), tuning, PulseHistory(heard))
    frames = []
    for at in range(0, len(samples), size):
        piece = samples[at : at + size].astype(np.complex64)
        frames += run.feed(piece, at / rate_hz, (at + len(piece)) / rate_hz)
    return frames + run.finish()


def starts_of(frames):
    return [start for start, _ in spans(frames, RATE_HZ)]


def blocks_of(frames):
    return [frame for frame in frames if frame.source is not None]


def carrier(level_db, turns=0.013, seed=9):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * turns * TIMES) * field(seed)


def wandering(samples_per_turn, seed=5):
    """Of unit power, and Rayleigh in size."""
    pole = np.exp(-1 / samples_per_turn)
    values = lfilter([1], [1, -2 * pole, pole**2], noise(COUNT, 1, seed), axis=0)
    return values / np.sqrt(power(values).mean())


def share_along(frame, pattern):
    along = power(frame.samples @ pattern.conj()).sum() / power(pattern).sum()
    return along / power(frame.samples).sum()


@pytest.mark.parametrize(
    ("rate_hz", "width", "sweep", "interval"),
    [(50e3, 1, 0, 41), (1e6, 1, 0, 1013), (1e6, 100, 0.8, 1013), (20e6, 20, 0, 7001),
     (20e6, 2000, 0.5, 19_001)],
)  # fmt: skip
@pytest.mark.parametrize(("elements", "level_db"), [(2, 20), (8, 14), (30, 10), (16, 90)])
def test_each_pulse_is_one_frame(rate_hz, width, sweep, interval, elements, level_db):
    count = 200_000 if rate_hz > 1e6 else 30_000
    starts = range(9, count - width - 9, interval)
    samples = add_pulses(noise(count, elements), starts, width, level_db, sweep=sweep)
    frames = [frame for frame in framed(samples, rate_hz=rate_hz) if frame.source is None]
    assert spans(frames, rate_hz) == [(start, width) for start in starts]
    np.testing.assert_array_equal(frames[0].samples, samples[5 : 13 + width])
    assert {(frame.frequency_hz, frame.sample_rate_hz) for frame in frames} == {(3e9, rate_hz)}


@pytest.mark.parametrize("size", [7, 256, COUNT])
def test_pulses_across_messages_and_stretches_come_once_and_whole(size):
    starts = [8100 + 7200 * n + by for n, by in enumerate((-40, -39, -20, -1, 0, 1, 880))]
    frames = framed(add_pulses(noise(COUNT), starts, 40), size=size)
    assert spans(frames, RATE_HZ) == [(start, 40) for start in starts]
    assert [frame.time for frame in frames] == sorted(frame.time for frame in frames)


def with_channel(samples, values):
    samples[:, 5:6] = values
    return samples


TROUBLES = {
    "none": lambda x: x,
    "a gain that steps": lambda x: x * np.where((TIMES + 3000) // 20_000 % 2, 30, 1),
    "a gain that drifts": lambda x: x * 10 ** (2 * TIMES / COUNT),
    "a tiny scale": lambda x: x * 1e-15,
    "an offset": lambda x: x + 100 * field(3),
    "a dead channel": lambda x: with_channel(x, 0),
    "a howling channel": lambda x: with_channel(x, 1000 * noise(COUNT, 1, 7)),
    "a crackling channel": lambda x: with_channel(x, x[:, 5:6] + 300 * (TIMES % 777 == 0)),
    "noise under the least step": lambda x: np.round(x / 4),
    "a carrier": lambda x: x + carrier(40),
    "a noise-like signal": lambda x: x + carrier(30) * noise(COUNT, 1, 7),
    "a narrow signal": lambda x: x + carrier(15) * wandering(40),
    "a fading signal": lambda x: x + carrier(15) * noise(COUNT, 1, 7) * wandering(300),
    "a keyed signal": lambda x: x + carrier(15) * (noise(COUNT, 1, 7).real > 0)[TIMES[:, 0] // 20],
    "a signal on a rolling mast": lambda x: x + carrier(40) * np.exp(1e-5j * TIMES * np.arange(16)),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_without_pulses_the_frames_are_the_timers_own(trouble):
    samples = TROUBLES[trouble](noise(COUNT)).astype(np.complex64)
    frames, plain = framed(samples), Reblocker(EVERY_BLOCK, 3e9, RATE_HZ).feed(samples, 0, 0.06)
    assert [frame.time for frame in frames] == pytest.approx([frame.time for frame in plain])
    np.testing.assert_array_equal([f.samples for f in frames], [f.samples for f in plain])


@pytest.mark.parametrize("trouble", TROUBLES)
def test_pulses_are_found_through_trouble(trouble):
    found = starts_of(framed(TROUBLES[trouble](add_pulses(noise(COUNT), STARTS, 3, 22))))
    assert set(found) <= set(STARTS)
    # For a few milliseconds beside a step, the floor is that of its louder side.
    assert len(found) >= len(STARTS) * (0.75 if "steps" in trouble else 1)


@pytest.mark.parametrize("level_db", [0, 3, 6, 10, 40])
@pytest.mark.parametrize("waveform", [1, noise(COUNT, 1, 7), wandering(20)], ids=range(3))
def test_a_signal_that_switches_on_or_off_is_no_pulse(level_db, waveform):
    on = np.searchsorted([7000, 15_400, 22_400, 31_000, 40_000, 41_500, 58_000], TIMES) % 2
    assert not starts_of(framed(noise(COUNT) + carrier(level_db) * waveform * on))


@pytest.mark.parametrize("elements", [2, 8, 64])
def test_noise_gives_no_pulse(elements):
    assert not starts_of(framed(noise(8_000_000 // elements, elements), Blocking(64, 1)))


@pytest.mark.parametrize("elements", [2, 4, 30])
def test_magnitudes_give_their_pulses_as_they_are_and_no_others(elements):
    samples = abs(add_pulses(noise(200_000, elements), STARTS, 3, 20)).astype(np.complex64)
    frames = framed(samples)
    assert spans(frames, RATE_HZ) == [(start, 3) for start in STARTS]
    pulses = [frame.samples for frame in frames if frame.source is None]
    np.testing.assert_array_equal(pulses, [samples[start - 4 : start + 7] for start in STARTS])
    assert len(blocks_of(frames)) > 10
    assert all(are_magnitudes(frame.samples) for frame in frames)


@pytest.mark.parametrize(("elements", "channels"), [(3, 1), (4, 2), (30, 10), (30, 1)])
def test_receivers_whose_phases_wander_apart_give_their_pulses_and_blocks(elements, channels):
    rng = np.random.default_rng(0)
    turns = rng.random(elements // channels) + TIMES * rng.uniform(
        -2e-6, 2e-6, elements // channels
    )
    samples = add_pulses(noise(COUNT, elements), STARTS, 3, 22)
    samples = samples + 10 * noise(COUNT, 1, 7) * field(9, elements)
    frames = framed(samples * np.exp(2j * np.pi * turns.repeat(channels, axis=1)))
    assert starts_of(frames) == list(STARTS)
    assert len(blocks_of(frames)) > 0.9 * COUNT / 64


@pytest.mark.parametrize("elements", [2, 4])
def test_a_small_array_tells_a_crackle_and_a_modulated_signal_from_pulses(elements):
    samples = noise(COUNT, elements)
    assert sum(bool(captured(part)) for part in samples.reshape(-1, 60, elements)) <= 3  # of 1,000
    samples[::777, 1] += 300
    assert not starts_of(framed(samples))
    modulated = noise(COUNT, elements) + 30 * noise(COUNT, 1, 7) * field(9, elements)
    assert sum(bool(captured(part)) for part in modulated.reshape(-1, 60, elements)) <= 30
    pulsed = add_pulses(noise(6000, elements), range(20, 6000, 60), 10, 15)
    assert all(captured(part) for part in pulsed.reshape(-1, 60, elements))


def test_an_offset_is_taken_out_of_a_pulse_unless_that_would_hide_its_clipping():
    clean = add_pulses(add_pulses(noise(COUNT), [5000], 3, 15), [6000], 3, 60)
    heard = np.clip((clean + 10 * field(3)).view(np.float32), -100, 100).view(np.complex64)
    weak, clipped = (frame for frame in framed(heard) if frame.source is None)
    np.testing.assert_allclose(weak.samples, clean[4996:5007], atol=0.15)
    np.testing.assert_array_equal(clipped.samples, heard[5996:6007])


@pytest.mark.parametrize("width", [1, 40])
def test_carriers_are_taken_out_of_a_pulses_frame(width):
    clean = add_pulses(noise(COUNT), STARTS, width, 25)
    frames = framed(clean + carrier(20) + carrier(15, -0.2, seed=4) + 3 * field(3))
    assert starts_of(frames) == list(STARTS)
    pulses = np.array([frame.samples for frame in frames if frame.source is None])
    left = pulses - [clean[start - 4 : start + width + 4] for start in STARTS]
    assert power(left).mean() < 1  # under the noise, from 140 times it


def test_a_bad_sample_costs_no_other_pulse():
    samples = add_pulses(noise(COUNT), STARTS, 3)
    samples[100::1013, 2], samples[200::1013, 3] = np.nan, np.inf
    assert starts_of(framed(samples)) == list(STARTS)


def test_blocks_of_a_continuous_signal_hold_nothing_of_the_pulses():
    samples = add_pulses(noise(COUNT) + carrier(15), STARTS, 20, 50)
    blocks = blocks_of(framed(samples))
    assert len(blocks) > 0.9 * COUNT / 64
    assert min(share_along(frame, field(9)) for frame in blocks) > 0.95


def test_sub_bands_go_on_though_every_block_holds_pulses():
    blocking = Blocking(64, offsets_hz={"buoy": 13e3}, bandwidth_hz=20e3)
    frames = framed(add_pulses(noise(COUNT) + carrier(5), STARTS, 20, 60, turns=0.013), blocking)
    assert (starts_of(frames), len(blocks_of(frames))) == (list(STARTS), COUNT // 4100)
    assert min(share_along(frame, field(9)) for frame in blocks_of(frames)) > 0.98


@pytest.mark.parametrize("level_db", [-6, -3, 0, 3, 6])
def test_pulses_too_weak_to_find_are_no_continuous_signal(level_db):
    samples = add_pulses(noise(300_000), range(0, 299_000, 997), 100, level_db, sweep=0.5)
    blocks = blocks_of(framed(samples, heard=True))
    whole = np.array([frame.samples for frame in blocks if len(frame.samples) == 64])
    assert len(whole) < 40
    assert take_snapshots(whole, np.ones(16, bool)).evidence.max() < 3  # what makes a source heard


def test_the_noise_between_pulses_is_framed_sparingly():
    assert 3 <= len(blocks_of(framed(add_pulses(noise(COUNT), STARTS, 3), heard=True))) <= 7


def test_the_own_radar_passes_and_its_clutter_hides_no_distant_one():
    own, distant = range(100, COUNT - 500, 500), range(480, COUNT - 500, 1000)
    since = (TIMES - 100) % 500 + 1.0
    samples = noise(COUNT) + noise(COUNT, seed=4) * 5e3 * since**-1.5 * (since < 200)
    add_pulses(add_pulses(samples, own, 1, 100, seed=1), distant, 1, 15)
    found = starts_of(framed(np.clip(samples.view(float), -3e3, 3e3).view(complex)))
    assert set(found) >= {*own, *distant[8:]}


def test_a_flood_is_thinned_but_not_a_distant_sweep_and_no_echo_comes_alone():
    count = 600_000
    own, sweep = np.arange(100, count - 1000, 1000), range(500_010, 520_000, 1000)
    echoes = (own[:, None] + np.arange(20, 900, 20)).ravel()
    samples = add_pulses(noise(count, 8), own, 3, 80, turns=0.3)
    add_pulses(add_pulses(samples, echoes, 3, 30, turns=0.3, seed=1), sweep, 3, 30, turns=-0.1)
    with capture_logs() as logs:
        found = np.array(starts_of(framed(samples, Blocking(64, 20))))
    assert len(echoes) / 10 < len(found) < PULSES_PER_S * 0.7
    assert set(found) >= set(sweep)
    passed, kept = np.intersect1d(found, own), np.intersect1d(found, echoes)
    assert (kept - passed[np.searchsorted(passed, kept) - 1]).max() < 2000
    assert "too many pulses" in logs[0]["event"]


def captured(samples):
    tuning = Tuning(3e9, 20e6, samples.shape[1])
    return frame_capture(samples.astype(np.complex64), 0.0, tuning, PulseHistory())


@pytest.mark.parametrize(
    ("count", "starts", "width"),
    [(32, [4], 1), (32, [4], 24), (2016, [8], 2000), (500, [20, 300], 10), (32, [0], 9)],
)
@pytest.mark.parametrize("howl", [1, 1000])
def test_a_capture_may_be_nearly_all_pulse(count, starts, width, howl):
    samples = add_pulses(noise(count), starts, width, 15)
    samples[:, 3] *= howl
    frames = captured(samples)
    assert [round(frame.time * 20e6) for frame in frames] == starts
    np.testing.assert_array_equal(
        frames[0].samples, samples[max(starts[0] - 4, 0) : starts[0] + width + 4]
    )


@pytest.mark.parametrize("level_db", [-99, 0, 5, 10, 30])
def test_captures_of_noise_or_of_a_modulated_signal_seldom_give_a_pulse(level_db):
    samples = noise(COUNT) + carrier(level_db) * noise(COUNT, 1, 7)
    hits = sum(bool(captured(capture)) for capture in samples.reshape(-1, 60, 16))
    assert hits <= (0 if level_db < 0 else 30)  # of 1,000


def test_the_own_pulse_is_found_in_a_capture_that_its_clutter_fills():
    samples = noise(3016)
    samples[8:] += 30 * noise(3008, seed=1)
    (frame,) = captured(add_pulses(samples, [8], 10, 70))
    assert spans([frame], 20e6) == [(8, 10)]
