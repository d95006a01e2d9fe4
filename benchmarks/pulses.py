"""Pulses of 40 scanning radars in real time, and the least work that it takes to receive them."""

import itertools
import multiprocessing
import struct
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from multiprocessing.connection import Connection

import msgpack
import numpy as np
import zmq

from benchmarks.traffic import Timings, unrepeated
from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import FRAME_TOPIC, encode_frame
from ductwatch.adapters.zeromq import FrameSender

RADARS = 40
POOL_S = 20.0  # every antenna turns a whole number of times in it, so it can be sent over and over
_TRIGGER_DB = 15.0  # the side lobes of the nearer radars pass it: 14,000 pulses a second in all
# Each simulated pulse stands for this many in a row. Otherwise the pool would take 1.6 GB.
_COPIES = 5
_SPARE = 1.02  # so that a part of the pool has the rate too
_MOST_AT_ONCE = 200
_STAMPS = struct.Struct(">BH6sd5sQ")  # how a msgpack map with a time and a seq begins


def _vessels() -> list[sim.Vessel]:
    """At anchor and warmed up, so that nothing has moved when the pool begins again."""
    vessels = sim.traffic(RADARS, speed_m_per_s=0.0, drift_hz_per_s=0.0, named=True)
    for number, vessel in enumerate(vessels):
        scan_s, interval_s = POOL_S / round(POOL_S / vessel.radar.scan_s), vessel.radar.interval_s
        radar = replace(vessel.radar, scan_s=scan_s, interval_s=_COPIES * interval_s)
        vessels[number] = replace(vessel, radar=radar)
    return vessels


def _unstamped(frame: Frame) -> tuple[int, bytes]:
    """The number of keys in its map, and all that follows the stamps."""
    mapping = msgpack.unpackb(encode_frame(replace(frame, source=None, seq=None)))
    del mapping["time"]
    mapping["samples"] = mapping.pop("samples")  # last, for `unrepeated`
    return len(mapping) + 2, b"".join(map(msgpack.packb, itertools.chain(*mapping.items())))


class PulseTraffic:
    """Frames of 32 samples from 30 elements on a rolling ship, with attitude and targets.

    The pool is made first. Only the strongest pulses are kept, as by a trigger set for `per_s`.
    """

    def __init__(self, per_s: float) -> None:
        vessels = _vessels()
        scenario = sim.Scenario(
            sources=[],
            ship=sim.Ship(sim.SEAS["moderate"]),
            sensor=sim.ordinary_sensor(),
            vessels=vessels,
            digitiser=sim.Digitiser(max_samples=32, trigger_db=_TRIGGER_DB),
        )
        simulator = sim.Simulator(scenario)
        frames = sorted(
            simulator.frames(POOL_S),
            key=lambda frame: (frame.targets is None, -np.abs(frame.samples).max()),
        )[: round(_SPARE * per_s * POOL_S / _COPIES)]
        intervals_s = {vessel.name: vessel.radar.interval_s / _COPIES for vessel in vessels}
        pool = []
        while frames:
            frame = frames.pop()
            at_s, interval_s = simulator.elapsed_s(frame.time), intervals_s[frame.source]
            first = _unstamped(frame)
            other = first if frame.targets is None else _unstamped(replace(frame, targets=None))
            for copy in range(_COPIES):
                pool.append(((at_s + copy * interval_s) % POOL_S, *(other if copy else first)))
        self._pool = sorted(pool)
        self.sent = 0
        self.tick_s = 0.001 if per_s < 5000 else 0.004  # waking often takes the daemon's core

    def _schedule(self, since: float) -> Iterator[tuple[float, int, bytes]]:
        """The pool keeps step with the clock, so a pause in sending is only a silence."""
        rounds, at_s = divmod(since, POOL_S)
        start = bisect_left(self._pool, (at_s,))
        for number in itertools.count(int(rounds)):
            for at_s, keys, rest in itertools.islice(self._pool, start, None):
                yield number * POOL_S + at_s, keys, rest
            start = 0

    def run(
        self, sender: FrameSender, duration_s: float, listen: Callable[[], Update | None]
    ) -> Timings:
        """`listen` waits `tick_s` for an update. A frame's time is when it was due."""
        timings, since = Timings(), time.time()
        schedule = self._schedule(since)
        due, keys, rest = next(schedule)
        while (now := time.time()) < since + duration_s:
            for _ in range(_MOST_AT_ONCE):
                if due > now:
                    break
                self.sent += 1
                stamps = _STAMPS.pack(0xDE, keys, b"\xa4time\xcb", due, b"\xa3seq\xcf", self.sent)
                sender.send_parts([FRAME_TOPIC, stamps + unrepeated(rest, self.sent)])
                timings.sent.append(due)
                due, keys, rest = next(schedule)
            timings.note(listen(), since)
        return timings

    def bare_cost_s(self, duration_s: float) -> float:
        """Processor time for each frame, of a process that only receives and decodes them."""
        spawning = multiprocessing.get_context("spawn")
        ours, theirs = spawning.Pipe()
        with FrameSender("tcp://127.0.0.1:*") as sender:
            bare = spawning.Process(target=_bare_loop, args=(sender.endpoint, theirs), daemon=True)
            bare.start()
            if not sender.wait_for_subscriber(60):
                raise TimeoutError("the bare loop did not connect")
            self.run(sender, duration_s, lambda: time.sleep(self.tick_s))
            bare.join()
        theirs.close()
        return float(ours.recv())


def _bare_loop(endpoint: str, results: Connection) -> None:
    """What anyone would write first. It checks nothing, and ends with the first silence."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 1000
        socket.subscribe(b"")
        socket.connect(endpoint)
        frames, started_s = 0, time.process_time()
        try:
            while True:
                frame = msgpack.unpackb(socket.recv_multipart()[1])
                np.frombuffer(frame["samples"], "<c8").reshape(-1, frame["elements"])
                frames += 1
        except zmq.Again:
            results.send((time.process_time() - started_s) / frames)
