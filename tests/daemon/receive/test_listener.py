import pytest

from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.receive.listener import stream_decoder
from tests.adapters.gnuradio.sink import START, message

TAGGED = {"feed_format": "gnuradio", "array.heights_m": [*range(1, 9)], "gnuradio.pass_tags": True}


def sources(*offsets_hz):
    return [{"name": f"tx{n}", "offset_hz": hz} for n, hz in enumerate(offsets_hz)]


def heard(position=0, **changes):
    decoder = stream_decoder(load_settings(None, TAGGED | changes), position)
    decoder.feed(message(0, 1, [(0, "rx_freq", 3e9), (0, "rx_rate", 1e4)]), START)
    return [(f.source, f.frequency_hz - 3e9) for f in decoder.feed(message(1, 500), START + 0.05)]


def test_sources_are_named_by_the_settings_or_by_their_receiver():
    assert heard() == [("stream", 0)]
    assert heard(position=1) == [("stream-2", 0)]
    assert heard(**{"stream.sources": sources(100)}) == [("tx0", 100)]
    assert heard(**{"stream.sources": sources(2e3, -1e3)}) == [("tx0", 2e3), ("tx1", -1e3)]


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"array.heights_m": None}, "array.heights_m must be set"),
        ({"gnuradio.channels": 9}, "gnuradio.channels is 9, but array.heights_m lists 8"),
        ({"gnuradio.pass_tags": False}, "stream.frequency_hz must be set"),
        ({"stream.sources": sources(5, 5)}, "same offset_hz"),
        ({"stream.sources": sources(0, 5), "stream.bandwidth_hz": 6}, "would overlap"),
        ({"stream.sources": sources(0, 9e3), "stream.sample_rate_hz": 1e4}, "stream.sources"),
    ],
)
def test_settings_that_cannot_work_stop_the_start(changes, problem):
    with pytest.raises(UsageError, match=problem):
        stream_decoder(load_settings(None, TAGGED | changes))
