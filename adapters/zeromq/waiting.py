"""Taking a message that is already waiting, without letting go of the interpreter lock.

pyzmq lets go of the lock for every part of a message, even if it need not wait. While the solver
is busy it then takes up to a millisecond to get it back, and a frame may have 100 microseconds. So
the libzmq that pyzmq has loaded is called directly, wherever its functions can be found.
"""

import ctypes
import errno
import sys

import zmq

from ductwatch.adapters.zeromq.sockets import Socket

_Message = ctypes.c_uint64 * 8  # a zmq_msg_t is 64 opaque bytes, aligned as a pointer is
_DONT_WAIT = int(zmq.DONTWAIT)


def _find_libzmq() -> ctypes.PyDLL | None:
    """Symbols are sought through pyzmq's extension, so they cannot be another copy's."""
    try:
        library = ctypes.PyDLL(sys.modules[zmq.backend.Socket.__module__].__file__, use_errno=True)
        library.zmq_msg_data.restype = ctypes.POINTER(ctypes.c_char)
    except (OSError, AttributeError):
        return None
    return library


_LIBZMQ = _find_libzmq()


def waiting_message(socket: Socket) -> list[bytes] | None:
    """The parts of the next message, or None if there is none yet."""
    if (libzmq := _LIBZMQ) is None:
        try:
            return socket.recv_multipart(_DONT_WAIT)
        except zmq.Again:
            return None
    handle, part, parts = ctypes.c_void_p(socket.underlying), _Message(), []
    libzmq.zmq_msg_init(part)
    try:
        while True:
            if (size := libzmq.zmq_msg_recv(part, handle, _DONT_WAIT)) >= 0:
                parts.append(libzmq.zmq_msg_data(part)[:size])
                if not libzmq.zmq_msg_more(part):
                    return parts
            elif (cause := ctypes.get_errno()) == errno.EAGAIN:
                return None  # never after the first part: a message arrives whole
            elif cause != errno.EINTR:
                raise zmq.ZMQError(cause)
    finally:
        libzmq.zmq_msg_close(part)
