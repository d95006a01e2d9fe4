"""A loopback relay that can be cut as a cable is: neither end sees a close."""

import select
import socket
import threading
from contextlib import suppress


class Cable:
    def __init__(self, endpoint):
        self._far_port = int(endpoint.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._peers, self._all = {}, []
        self._closing = False
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def cut(self):
        """Connections made so far go dead. New ones work."""
        self._peers = {}

    def _relay(self):
        while not self._closing:
            peers = self._peers
            for ready in select.select([self._listener, *peers], [], [], 0.02)[0]:
                if ready is self._listener:
                    near = self._listener.accept()[0]
                    far = socket.create_connection(("127.0.0.1", self._far_port))
                    self._peers |= {near: far, far: near}
                    self._all += [near, far]
                    continue
                with suppress(OSError):
                    if data := ready.recv(65_536):
                        peers[ready].sendall(data)
                        continue
                del peers[ready]

    def close(self):
        self._closing = True
        self._thread.join()
        for each in (self._listener, *self._all):
            each.close()
