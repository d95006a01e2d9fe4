"""Errors whose message is meant for the user, and the escaping that makes outside text safe."""


class InputError(ValueError):
    """A file or a stream that cannot be used. The message names it and the cause. Exit status 1."""


class UsageError(ValueError):
    """A wrong setting or flag. The message names it and the cause. Exit status 2."""


class FrameError(ValueError):
    """A frame that cannot be used.

    `reason` comes from a small fixed set, so it can label a metric; `field` names what is at fault.
    """

    def __init__(self, reason: str, field: str, detail: str) -> None:
        super().__init__(f"{field}: {detail}")
        self.reason = reason
        self.field = field
        self.detail = detail


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
