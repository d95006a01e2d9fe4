"""A stream of 16 channels at 1 MS/s with radars in it, searched for pulses as it arrives.

Run it with `python -m benchmarks.stream`. It exits 1 if a limit is missed. Another process sends
the stream over loopback as GNU Radio's PUB Sink does, and the daemon's own listener receives it.
"""

import argparse
import multiprocessing
import struct
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import NamedTuple, Protocol

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

from ductwatch.adapters.gnuradio.tags import MAGIC, read_header
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.receive.listener import Listener, Receiver
from tests.adapters.pulses import add_pulses, noise

CHANNELS, RATE_HZ = 16, 1e6
MESSAGE_SAMPLES = 256  # 32 kB, as GNU Radio's default buffers give
LOOP_SAMPLES = 1024 * MESSAGE_SAMPLES
# Each radar's first pulse, width in samples, level in dB, and chirp. Each pulses 1,000 times a
# second all the time, as a near one's side lobes do.
RADARS = ((100, 1, 70, 0.0), (400, 1, 15, 0.0), (700, 60, 12, 0.6))
INTERVAL_SAMPLES = 1024
UNSEARCHED_SAMPLES = 10_000  # the last of a stream wait for more
LEAST_FOUND = 0.99


class Figures(NamedTuple):
    core_share: float  # of the whole receiving process, with ZeroMQ's own thread
    bare_core_share: float
    found_share: float
    false_pulses: int
    lost_messages: int


class Lines(Protocol):
    def line(self, name: str, figure: str, limit: str = "", holds: bool = True) -> None: ...


def send(pipe: Connection, messages: int) -> None:
    """The stream in real time, once for each subscriber."""
    samples = noise(LOOP_SAMPLES, CHANNELS)
    for seed, (first, width, level_db, sweep) in enumerate(RADARS):
        starts = range(first, LOOP_SAMPLES, INTERVAL_SAMPLES)
        add_pulses(samples, starts, width, level_db, sweep=sweep, seed=seed)
    bodies = np.split(samples, LOOP_SAMPLES // MESSAGE_SAMPLES)
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.sndhwm = round(RATE_HZ / MESSAGE_SAMPLES)  # a second behind is not real time
        sink.xpub_verbose, sink.linger = True, 0
        pipe.send(f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}")
        while sink.poll(30_000):
            if sink.recv() != b"\x01":
                continue
            started_s = time.monotonic()
            for number in range(messages):
                early_s = started_s + number * MESSAGE_SAMPLES / RATE_HZ - time.monotonic()
                if early_s > 1e-3:  # a radio's driver hands over about that much at once
                    time.sleep(early_s)
                header = MAGIC + struct.pack("<QQ", number * MESSAGE_SAMPLES, 0)
                turn, place = divmod(number, len(bodies))
                gain = np.float32(1 + 1e-5 * turn)  # or the stream would be dropped as frozen
                sink.send(header + (gain * bodies[place]).tobytes())


def receive(
    endpoint: str, messages: int, decode: Callable[[Receiver, list[bytes]], None]
) -> tuple[float, int]:
    """The share of one core, and the messages that never came."""
    stream = {"stream.frequency_hz": 3.05e9, "stream.sample_rate_hz": RATE_HZ}
    settings = load_settings(
        None,
        {
            "frames": [endpoint],
            "feed_format": "gnuradio",
            "array.heights_m": [*range(1, CHANNELS + 1)],
        }
        | {"gnuradio.pass_tags": True, **stream},
    )
    duration_s, missing = messages * MESSAGE_SAMPLES / RATE_HZ, messages

    def take(receiver: Receiver, parts: list[bytes], _: float) -> None:
        nonlocal missing
        missing -= 1
        decode(receiver, parts)

    with Listener(settings, [None], lambda *_: None) as listener, threadpool_limits(1):
        started_s, ends_s = time.process_time(), time.monotonic() + duration_s + 2
        while missing and time.monotonic() < ends_s:
            listener.deliver(take)
        return (time.process_time() - started_s) / duration_s, missing


def measure(duration_s: float) -> Figures:
    """The bare loop and then the search, each for this long."""
    messages = round(duration_s * RATE_HZ / MESSAGE_SAMPLES)
    pulses: list[tuple[float, int]] = []

    def bare(_: Receiver, parts: list[bytes]) -> None:
        size_bytes = read_header(parts[-1]).size_bytes
        np.frombuffer(parts[-1], "<c8", offset=size_bytes).reshape(-1, CHANNELS)

    def search(receiver: Receiver, parts: list[bytes]) -> None:
        frames = receiver.decode(parts)
        pulses.extend((frame.time, len(frame.samples)) for frame in frames if frame.source is None)

    ours, theirs = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(theirs, messages))
    sender.start()
    try:
        if not ours.poll(60):
            sys.exit("the sender did not start")
        endpoint = ours.recv()
        bare_share, _ = receive(endpoint, messages, bare)
        share, lost = receive(endpoint, messages, search)
    finally:
        sender.terminate()
        sender.join()
    right = count_right(pulses)
    sent = len(RADARS) * (messages * MESSAGE_SAMPLES - UNSEARCHED_SAMPLES) // INTERVAL_SAMPLES
    return Figures(share, bare_share, min(right / sent, 1), len(pulses) - right, lost)


def count_right(pulses: list[tuple[float, int]]) -> int:
    """Those with a radar's width that lie, to the sample, where it has them beside a neighbour."""
    times, lengths = np.reshape(pulses, (-1, 2)).T
    steps = np.round(np.diff(times, prepend=-np.inf, append=np.inf) * RATE_HZ)
    right = np.zeros(len(times), bool)
    gaps = np.diff([first for first, *_ in RADARS], append=RADARS[0][0] + INTERVAL_SAMPLES)
    for number, (_, width, _, _) in enumerate(RADARS):
        placed = (steps[:-1] == gaps[number - 1]) | (steps[1:] == gaps[number])
        right |= placed & (lengths == width + 8)
    return int(right.sum())


def report_stream(duration_s: float, report: Lines) -> None:
    print(f"Stream: {CHANNELS} channels at {RATE_HZ / 1e6:g} MS/s for {duration_s:g} s")
    share, bare_share, found, false, lost = measure(duration_s)
    report.line("processor time", f"{share:.0%} of one core", "under 100%", share < 1)
    report.line("against a bare loop", f"{share / bare_share:.1f} times its {bare_share:.0%}")
    report.line("messages lost", str(lost), "none", not lost)
    report.line("pulses found", f"{found:.2%}", f"over {LEAST_FOUND:.0%}", found > LEAST_FOUND)
    report.line("false or misplaced pulses", str(false), "none", not false)


def main() -> int:
    from benchmarks.load import Report  # here, so that it may import this module

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration-s", type=float, default=10, help="of each of the two loops")
    report = Report()
    report_stream(parser.parse_args().duration_s, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
