"""What an OME-Zarr image says besides its samples, as far as a result can take it over."""

from dataclasses import dataclass, field
from typing import Any

from tvcli.core.arrays import Shape


@dataclass(frozen=True)
class Description:
    """Each dict has an entry for each axis, by its letter in `TCZYX`.

    Attributes:
        version: The standard's.
        name: The image's.
        axes: The standard's entry for each, with its name, type and unit.
        scale, translation: Of the full resolution.
        factors: For each further level of the pyramid, by how much it reduces the one before along Z, Y and X.
        chunks: Of the full resolution, if it is not in shards.
        omero: The channels' names, colours and display ranges.
        history: The lines in which earlier runs said how it was made.
        attributes: Those of the image's group that other programs have added, and `ome` those beside `multiscales`.
    """

    version: str
    name: str
    axes: dict[str, dict[str, Any]]
    scale: dict[str, float]
    translation: dict[str, float]
    factors: list[Shape]
    chunks: dict[str, int]
    omero: dict[str, Any]
    history: list[str]
    attributes: dict[str, Any] = field(default_factory=dict)
    ome: dict[str, Any] = field(default_factory=dict)
