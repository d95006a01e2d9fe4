#!/usr/bin/python3
"""A GNU Radio flowgraph that feeds an array's channels to ductwatch, from stock blocks only.

    one stream for each element -> Streams to Vector -> Throttle -> ZMQ PUB Sink

It plays a file of interleaved complex64 samples in a loop, with faint fresh noise, or ductwatch
would take the loop for a frozen buffer. With a radio, connect its outputs in place of the vector
sources, in the order of `array.heights_m`, and drop the noise and the throttle.
Run it with the Python that GNU Radio is installed for.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import analog, blocks, gr, zeromq

QUEUED_MESSAGES = 200  # for a slow subscriber; more than this are dropped, not delivered late
NOISE_SHARE = 1e-4  # of the samples' rms


def tag(index: int, key: str, value: object) -> gr.tag_t:
    return gr.tag_utils.python_to_tag((index, pmt.intern(key), value, pmt.intern("radio")))


class PublishArray(gr.top_block):
    def __init__(
        self,
        samples: np.ndarray,
        sample_rate_hz: float,
        address: str,
        tags: Sequence[gr.tag_t] = (),
        key: str = "",
        repeat: bool = True,
    ) -> None:
        """`samples` is (n, channels). Pass Tags is on where there are `tags`."""
        super().__init__("publish array")
        channels = samples.shape[1]
        join = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
        for channel in range(channels):
            source = blocks.vector_source_c(samples[:, channel].tolist(), repeat, 1, list(tags))
            self.connect(source, (join, channel))
        throttle = blocks.throttle(gr.sizeof_gr_complex * channels, sample_rate_hz, True)
        self.sink = zeromq.pub_sink(
            gr.sizeof_gr_complex, channels, address, 100, bool(tags), QUEUED_MESSAGES, key
        )
        noise_level = NOISE_SHARE * float(samples.std()) if repeat else 0.0
        noise, add = analog.noise_source_c(analog.GR_UNIFORM, noise_level), blocks.add_cc(channels)
        self.connect(noise, blocks.stream_to_vector(gr.sizeof_gr_complex, channels), (add, 1))
        self.connect(join, add, throttle, self.sink)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="interleaved complex64 samples, such as a .sigmf-data")
    parser.add_argument("--channels", type=int, default=30)
    parser.add_argument("--sample-rate-hz", type=float, default=50e3)
    parser.add_argument("--frequency-hz", type=float, default=3e9, help="for the rx_freq tag")
    parser.add_argument("--address", default="tcp://127.0.0.1:5601")
    parser.add_argument("--pass-tags", action="store_true")
    parser.add_argument("--key", default="")
    args = parser.parse_args()
    samples = np.fromfile(args.file, "<c8")
    if not samples.size or samples.size % args.channels:
        parser.error(f"{args.file} does not hold whole samples of {args.channels} channels")
    tags = [
        tag(0, "rx_freq", pmt.from_double(args.frequency_hz)),
        tag(0, "rx_rate", pmt.from_double(args.sample_rate_hz)),
    ]
    flowgraph = PublishArray(
        samples.reshape(-1, args.channels),
        args.sample_rate_hz,
        args.address,
        tags if args.pass_tags else (),
        args.key,
    )
    print(f"publishing on {flowgraph.sink.last_endpoint()}", flush=True)
    flowgraph.run()  # until Ctrl-C


if __name__ == "__main__":
    main()
