"""Finds the sentences in a stream, with what is said of each one's source and time."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from ductwatch.adapters.nmea.fields import MAX_SENTENCE_BYTES, Fields, checksum
from ductwatch.adapters.nmea.senders import Sender, Sentence

TSS1 = rb":[0-9A-Fa-f]{6} ([ +-]\d{4})([ -~])([ +-]\d{4}) ([ +-]\d{4})"
_SENTENCE = re.compile(
    rb"[$!][^$!*\r\n]*(?:\*[^$!\r\n]{2}|\*?[^$!\r\n]?(?=[$!\r\n]))"
    rb"|" + TSS1 + rb"|:[0-9A-Fa-f]{6} [^$!:\r\n]{0,30}(?=[$!:\r\n])"  # the last is a damaged TSS1
)
_TAG_SOURCE = re.compile(rb"[\\,]s:([^,*\\\r\n]{1,32})[^\\\r\n]*\\")
# Older instruments send these without a checksum. One that was cut short does not match.
UNCHECKED = re.compile(rb"\$(PRDID|PFEC,GPatt)(, *[+-]?\d+\.\d+){3} *")
_TAG_TIME = re.compile(rb"\\((?:[^\\*]*,)?c:(\d{9,13}(?:\.\d+)?)(?:,[^\\*]*)?)(?:\*(\w\w))?\\")
_MILLISECONDS_FROM = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_TIME_OF_NEXT = b"$PGHP,1,"  # Gatehouse's, before an AIS message


class Splitter:
    """Converters cut a stream anywhere, and some send no line ends.

    What lies between sentences, such as a logger's time or IEC 61162-450's header, is passed over,
    but for TAG blocks.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._next_time: float | None = None

    def feed(self, data: bytes, sender: Sender = Sender()) -> list[bytes]:  # noqa: B008
        if UNCHECKED.fullmatch(data):  # alone in a datagram; it must not wait for the next
            data += b"\n"
        data, end = self._rest + data, 0
        found: list[bytes] = []
        for match in _SENTENCE.finditer(data):
            before, end = (
                data[max(end, match.start() - MAX_SENTENCE_BYTES) : match.start()],
                match.end(),
            )
            time, self._next_time = self._next_time, None
            if match[0].startswith(_TIME_OF_NEXT) and (told := _gatehouse_time(match[0])):
                self._next_time = told
            elif before.endswith(b"\\"):
                sources = _TAG_SOURCE.findall(before)
                source = sources[-1].decode("ascii", "replace") if sources else ""
                time = _tag_time(before.rpartition(b"\n")[2]) or time
                found.append(Sentence(match[0], sender._replace(source=source), time))
            else:
                found.append(Sentence(match[0], sender, time))
        self._rest = data[end:][-MAX_SENTENCE_BYTES:]
        return found


def _tag_time(before: bytes) -> float | None:
    if not (match := _TAG_TIME.search(before)):
        return None
    if match[3] and match[3].upper() != checksum(match[1]):
        return None
    time = float(match[2])
    return time / 1000 if time >= _MILLISECONDS_FROM else time


def _gatehouse_time(sentence: bytes) -> float | None:
    with suppress(ValueError, OverflowError):  # a bad checksum too
        f = Fields(sentence)
        year, month, day, hour, minute, second, milliseconds = (int(f[n]) for n in range(2, 9))
        moment = datetime(year, month, day, hour, minute, second, 1000 * milliseconds, UTC)
        return moment.timestamp()
    return None
