import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.stream import Blocking
from tests.adapters.gnuradio.sink import RATE_HZ, START, decoder, header
from tests.adapters.specimens import noise


def play(samples, longest):
    """When each frame was taken, and when each message was refused, from the stream's start."""
    stream = decoder(channels=samples.shape[1], blocking=Blocking(64, max_frames_per_s=7))
    rng = np.random.default_rng(0)
    taken_s, refused_s, start = [], [], 0
    while start < len(samples):
        piece = samples[start : start + rng.integers(1, longest + 1)]
        body, start = header(start) + piece.tobytes(), start + len(piece)
        try:
            taken_s += [f.time - START for f in stream.feed([body], START + start / RATE_HZ)]
        except FrameError as error:
            assert error.reason == "repeated"
            refused_s.append(start / RATE_HZ)
    return np.array(taken_s), np.array(refused_s)


@pytest.mark.parametrize("longest", [5, 400])
@pytest.mark.parametrize("ring", [37, 1021])
def test_a_stream_that_freezes_gives_no_frames_until_it_moves_again(ring, longest):
    samples = noise(samples=30_000, elements=8)
    samples[5000:20_000] = np.resize(samples[5000 : 5000 + ring], (15_000, 8))
    taken_s, refused_s = play(samples, longest)
    assert 5 < refused_s.min() < 11 and refused_s.max() < 23.5
    assert not ((taken_s > 11) & (taken_s < 20)).any()
    assert (taken_s > 24).sum() == pytest.approx(6 * 7, abs=2)


@pytest.mark.parametrize("size", [0.0, 0.2, 0.4, 1.0])
@pytest.mark.parametrize("elements", [2, 8])
def test_a_quiet_stream_of_few_bits_is_not_frozen(size, elements):
    taken_s, refused_s = play(np.round(size * noise(samples=30_000, elements=elements)) + 0, 400)
    assert len(taken_s) > 200 and not len(refused_s)
