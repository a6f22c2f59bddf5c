"""A result as a notebook shows it: its picture, its summary and its convergence."""

import math
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.units import white_of
from tvcli.reports import charts, wording
from tvcli.reports.as_html import templates
from tvcli.reports.previews import plane_preview
from tvcli.restore.result import Result

# In pixels: the longest side of the picture, and that which a small one is enlarged towards.
_LONGEST_SIDE = 640
_SHORTEST_SIDE = 384
_MOST_SAMPLES = 2000


def as_html(result: Result) -> str:
    """Return a fragment that needs no script and no network."""
    values = np.asarray(result.image).squeeze()
    remarks = ["the magnitude"] if values.dtype.kind == "c" else []
    plots, picture = charts.convergence(result.history), None
    if values.ndim > 1:
        plane, remark = _plane_of(values)
        picture, remarks = _picture(_real(plane)), remarks + remark
    elif line := charts.profile(_real(values.ravel()[:: math.ceil(values.size / _MOST_SAMPLES)]).tolist()):
        plots.insert(0, line)
    page = templates().get_template("notebook.html")
    return page.render(result=result, picture=picture, remarks=remarks, plots=plots, wording=wording)


def _real(values: Array) -> Array:
    return np.abs(values) if values.dtype.kind == "c" else values


def _plane_of(values: Array) -> tuple[Array, list[str]]:
    """Return (rows, columns, channels) through the middle of the shortest axes, and say so if there are any."""
    values = values if values.ndim > 2 and values.shape[-1] == 3 else values[..., None]
    remarks = ["the middle plane"] if values.ndim > 3 else []
    while values.ndim > 3:
        axis = int(np.argmin(values.shape[:-1]))
        values = values.take(values.shape[axis] // 2, axis)
    return values, remarks


def _picture(plane: Array) -> dict[str, Any]:
    shown = plane_preview(plane, white_of(plane.dtype), _LONGEST_SIDE)
    return shown | {"width": shown["size"][0] * max(_SHORTEST_SIDE // max(shown["size"]), 1)}
