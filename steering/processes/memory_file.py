"""A file that a parent shares with its children by descriptor alone."""

import os
import sys
from tempfile import TemporaryFile
from typing import IO


def memory_file(label: str) -> IO[bytes]:
    """It has no name by which others could open it. On Linux it is never on the disk."""
    if sys.platform == "linux":
        return os.fdopen(os.memfd_create(label), "w+b")
    return TemporaryFile()
