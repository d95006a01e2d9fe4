"""Turns the signals that ask a program to stop into an event."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """Poll it with `is_set`: a handler that set it during `wait` could deadlock."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
