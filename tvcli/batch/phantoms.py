"""The name `phantom`, or `phantom:SIZE`, which stands for the Shepp-Logan phantom unless a file has that name."""

import os
from pathlib import Path

from tvcli.files.images import Picture
from tvcli.options import Option, Range
from tvcli.simulate.phantom import PHANTOM_SIZE, shepp_logan

_SIZE = Option("size", Range(8, 8192, whole=True), "Pixels a side", PHANTOM_SIZE)


def phantom_size(path: Path) -> int | None:
    """Return the size that a name asks for, or None if it names a file."""
    name, colon, size = path.name.partition(":")
    if name != "phantom" or os.path.lexists(path):
        return None
    return int(_SIZE.read(size, "the phantom's size") if colon else _SIZE.default)


def phantom_picture(size: int) -> Picture:
    return Picture.from_array(shepp_logan(size).astype("float32"))
