"""Programs from outside Python that some tests drive."""

import os
import shutil

import pytest


def require(name):
    """The program's path. Without it a test skips, except under CI, which must install it."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
