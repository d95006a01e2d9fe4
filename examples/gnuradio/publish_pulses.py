#!/usr/bin/python3
"""A GNU Radio flowgraph that sends ductwatch only the radars' pulses, so the radio may be fast.

    File Source -> Throttle -> Pulse Trigger -> ZMQ PUB Sink

It plays a file of interleaved complex64 samples in a loop. With a radio, put the radio and Streams
to Vector in place of the first two blocks, with its outputs in the order of `array.heights_m`.
Run it with the Python that GNU Radio is installed for.
"""

import argparse

from gnuradio import blocks, gr, zeromq
from pulse_trigger import PulseTrigger

QUEUED_MESSAGES = 2000  # for a slow subscriber; more than this are dropped, not delivered late
BUFFER_SAMPLES = 2**17  # each call of a Python block costs as much as thousands of samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--file", required=True, help="interleaved complex64 samples")
    parser.add_argument("--channels", type=int, default=30)
    parser.add_argument("--sample-rate-hz", type=float, default=20e6)
    parser.add_argument("--threshold-db", type=float, default=12.0, help="over the noise")
    parser.add_argument("--address", default="tcp://127.0.0.1:5601")
    args = parser.parse_args()
    item_bytes = gr.sizeof_gr_complex * args.channels
    source = blocks.file_source(item_bytes, args.file, True)
    throttle = blocks.throttle(item_bytes, args.sample_rate_hz, True)
    for block in (source, throttle):
        block.set_min_output_buffer(BUFFER_SAMPLES)
    trigger = PulseTrigger(args.channels, args.sample_rate_hz, args.threshold_db)
    sink = zeromq.pub_sink(
        gr.sizeof_gr_complex, args.channels, args.address, 100, True, QUEUED_MESSAGES
    )
    flowgraph = gr.top_block("publish pulses")
    flowgraph.connect(source, throttle, trigger, sink)
    print(f"publishing on {sink.last_endpoint()}", flush=True)
    flowgraph.run()  # until Ctrl-C


if __name__ == "__main__":
    main()
