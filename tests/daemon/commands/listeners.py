"""Running a command that listens, while a receiver sends."""

import subprocess
import time
from contextlib import closing

from tests.daemon.process import DUCTWATCH, PATIENCE_S, Receiver


def while_sending(send, *arguments):
    """Call `send(receiver, process)` over and over until the command ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with closing(Receiver()) as receiver:
        command = [*DUCTWATCH, *map(str, arguments), "--frames", receiver.endpoint]
        with subprocess.Popen(command, **pipes) as process:
            try:
                receiver.await_subscriber()
                deadline = time.monotonic() + PATIENCE_S
                while process.poll() is None and time.monotonic() < deadline:
                    send(receiver, process)
                    time.sleep(0.01)
                stdout, stderr = process.communicate(timeout=1)
            finally:
                process.kill()
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
