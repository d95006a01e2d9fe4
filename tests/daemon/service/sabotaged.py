"""`ductwatch`, with faults that cannot be caused from outside. Files in a folder turn them on.

Run it as `python sabotaged.py FOLDER run ...`.
"""

import os
import sys
import time
from pathlib import Path

import structlog
from threadpoolctl import threadpool_info

PROGRAM = [sys.executable, "-P", __file__]


def _sabotage(folder):
    from ductwatch.adapters.host import patience
    from ductwatch.daemon.pipeline import Pipeline
    from ductwatch.daemon.receive.listener import Listener
    from ductwatch.daemon.receive.sensors import NmeaSensors

    update, deliver, true_time = Pipeline.update, Listener.deliver, time.time
    completer, reconfigure = NmeaSensors.completer, Pipeline.reconfigure

    def hang_while(name):
        while (folder / name).exists():
            time.sleep(0.01)

    def faulty_update(pipeline):
        if pipeline.has_news and (folder / "solver-raises").exists():
            raise ArithmeticError("the eigenvalues did not converge")
        if (folder / "count-threads").exists():
            counts = {library["num_threads"] for library in threadpool_info()}
            structlog.get_logger().info("BLAS threads", counts=sorted(counts))
        hang_while("solver-hangs")
        return update(pipeline)

    def faulty_deliver(listener, handle):
        if (folder / "receiver-raises").exists():
            raise MemoryError
        hang_while("receiver-hangs")
        deliver(listener, handle)

    def faulty_reconfigure(pipeline, settings):
        if (folder / "switch-raises").exists():
            raise MemoryError
        reconfigure(pipeline, settings)

    def faulty_completer(sensors, settings):
        if (folder / "reload-raises").exists():
            raise MemoryError
        return completer(sensors, settings)

    if (folder / "impatient").exists():
        patience.PATIENCE_S = 2.0
    NmeaSensors.completer, Pipeline.reconfigure = faulty_completer, faulty_reconfigure
    Pipeline.update, Listener.deliver = faulty_update, faulty_deliver
    time.time = lambda: true_time() - 3600 * (folder / "clock-back").exists()


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "2"  # the daemon must overrule it
    _sabotage(Path(sys.argv.pop(1)))
    from ductwatch.daemon.cli import main

    main()
