"""The files of a DICOM series, as one image."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom

from tvcli.errors import InputError
from tvcli.files.images.codecs.science import dicom
from tvcli.files.images.codecs.science.dicom_layout import as_given, layout_of
from tvcli.files.images.picture import Picture
from tvcli.files.images.series import chosen, listed
from tvcli.files.positions import IrregularError
from tvcli.files.reading import decoding

_EACH_ALONE = "give the files of one volume, or leave out --as-stack to take each file alone"


def series_among(paths: Sequence[Path], series: int | None) -> list[Path]:
    """Return the files of one series. Those with no image, such as an index, are passed over."""
    found: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        with warnings.catch_warnings(action="ignore"), decoding(path, "DICOM"):
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if "Rows" in header or "DirectoryRecordSequence" not in header:
                found[str(header.get("SeriesInstanceUID", ""))].append(path)
    groups = list(found.values())
    names = [f"({len(group)} files, from {group[0].name})" for group in groups]
    if len(groups) > 1 and series is None:
        raise InputError(f"the files mix {len(groups)} DICOM series; --series chooses among {listed(names)}")
    with decoding(paths[0], "DICOM"):
        return groups[chosen(paths[0].parent, names, series)[0]]


def read_series(paths: Sequence[Path]) -> Picture:
    """Read files whose frames have one size."""
    files = sorted(map(dicom.read_as_stored, paths), key=lambda file: file[1][0].stored)
    frames = [frame for _, its in files for frame in its]
    for part, its in files:
        if part.metadata.native != files[0][0].metadata.native:
            raise InputError(f"{its[0].name} and {frames[0].name} differ in whether zero is white; {_EACH_ALONE}")
    try:
        layout = layout_of(frames)
    except IrregularError as cause:
        raise InputError(f"{cause}; {_EACH_ALONE}") from None
    if len(frames) > len(files) > 1 and not (layout and layout.stack.imaging.placement):
        raise InputError(f"the files hold several frames each, and do not say where they lie; {_EACH_ALONE}")
    layout = layout or as_given(frames, "Z", "the files give no positions, so they are stacked by their numbers")
    return dicom.arranged(_joined([part for part, _ in files]), frames, layout)


def _joined(parts: Sequence[Picture]) -> Picture:
    """Each file has a scale and a padding of its own, and so may have another type in the same units."""
    values, first = np.concatenate([part.pixels for part in parts]), parts[0].metadata
    no_data = first.no_data
    if any(part.metadata.no_data != no_data for part in parts):
        voids = [np.zeros(part.pixels.shape[:3], bool) if (void := part.void()) is None else void for part in parts]
        values, no_data = dicom.with_padding(values, np.broadcast_to(np.concatenate(voids)[..., None], values.shape))
    metadata = replace(
        first,
        dtype=values.dtype,
        white=first.white if len({part.metadata.white for part in parts}) == 1 else None,
        lossy=any(part.metadata.lossy for part in parts),
        no_data=no_data,
    )
    notices = dict.fromkeys(notice for part in parts for notice in part.notices)
    alphas = [part.alpha for part in parts if part.alpha is not None]
    alpha = np.concatenate(alphas) if len(alphas) == len(parts) else None
    return Picture(values, alpha, metadata, tuple(notices))
