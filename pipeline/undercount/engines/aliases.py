"""Other names for local paths that Sail cannot spell: those with a line break or the like."""

import atexit
import functools
import os
import re
import shutil
import tempfile
from urllib.parse import quote

_UP_TO_THE_LAST = re.compile(r"(?s)/.*[\x00-\x1f\x7f][^/]*")


def without_controls(path: str) -> str:
    return _link_to(found[0]) + path[found.end() :] if (found := _UP_TO_THE_LAST.match(path)) else path


@functools.cache
def _link_to(path: str) -> str:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="undercount-"), ignore_errors=True)
    # A file keeps its ending, by which Sail knows its format.
    os.symlink(path, link := f"{folder}/link{quote(os.path.splitext(path)[1])}")
    return link
