"""The shipped unit, and its limits on system calls, applied without a running systemd.

`python unit.py COMMAND...` runs a command under those limits.
"""

import ctypes
import errno
import mmap
import os
import socket
import subprocess
import sys
from pathlib import Path

UNIT = Path(__file__).parents[2] / "systemd" / "ductwatch.service"

# From seccomp.h.
_ALLOW, _REFUSE = 0x7FFF0000, 0x00050000 | errno.EPERM
_EQUAL, _MASKED_EQUAL = 4, 7


class _Comparison(ctypes.Structure):
    _fields_ = [
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("a", ctypes.c_uint64),
        ("b", ctypes.c_uint64),
    ]


def directive(name):
    lines = UNIT.read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{name}=")]


def _expand(names):
    groups = sorted(name for name in names if name.startswith("@"))
    if not groups:
        return set(names)
    command = ["systemd-analyze", "syscall-filter", "--no-pager", *groups]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    members = {line.strip() for line in listing.splitlines() if line[:1] == " " and "#" not in line}
    return set(names) - set(groups) | _expand(members)


def _allowed_calls():
    allowed = set()
    for line in directive("SystemCallFilter"):
        calls = _expand(line.removeprefix("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


def _load(default, action, rules):
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    context = ctypes.c_void_p(library.seccomp_init(default))
    for call, *tests in rules:
        number = library.seccomp_syscall_resolve_name(call.encode())
        if number >= 0:  # the groups list the calls of every architecture
            array = (_Comparison * len(tests))(*tests)
            assert library.seccomp_rule_add_array(context, action, number, len(tests), array) == 0
    assert library.seccomp_load(context) == 0


def confine():
    allowed = _allowed_calls()
    families = {getattr(socket, name) for name in directive("RestrictAddressFamilies")[0].split()}
    refused = [("socket", (0, _EQUAL, family, 0)) for family in set(range(46)) - families]
    if directive("MemoryDenyWriteExecute") == ["yes"]:
        both = mmap.PROT_WRITE | mmap.PROT_EXEC
        refused.append(("mmap", (2, _MASKED_EQUAL, both, both)))
        refused.append(("mprotect", (2, _MASKED_EQUAL, mmap.PROT_EXEC, mmap.PROT_EXEC)))
    _load(_ALLOW, _REFUSE, refused)
    _load(_REFUSE, _ALLOW, [(call,) for call in allowed])


if __name__ == "__main__":
    confine()
    os.execvp(sys.argv[1], sys.argv[1:])
