"""Errors whose message is meant for the user, and that the command line shows without a trace."""


class InputError(ValueError):
    """A file or a feed that cannot be used. The message names it and the cause. Exit status 1."""


class UsageError(ValueError):
    """A wrong setting or flag. The message names it and the cause. Exit status 2."""
