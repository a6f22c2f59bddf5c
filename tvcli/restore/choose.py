"""Choose: which method restores a measurement. All routing is in `choose`."""

from typing import overload

from tvcli.estimate.noise.measure import impulses_of
from tvcli.estimate.weight import Progress
from tvcli.restore.kind import MOST_IMPULSES_IN_COUNTS, Kind
from tvcli.restore.measurement import CoilMeasurement, KSpaceMeasurement, Measurement
from tvcli.restore.methods import (
    coils,
    counts,
    denoise,
    denoise_volume,
    drawing,
    enlarge,
    estimated_blur,
    kspace,
    named,
    photograph,
)
from tvcli.restore.plan import Plan

SlicePlan = kspace.KSpacePlan | coils.CoilPlan


@overload
def choose(measurement: Measurement, progress: Progress) -> Plan: ...
@overload
def choose(measurement: KSpaceMeasurement | CoilMeasurement, progress: Progress) -> SlicePlan: ...
def choose(measurement: Measurement | KSpaceMeasurement | CoilMeasurement, progress: Progress) -> Plan | SlicePlan:
    """Return the plan of the first method that suits, with all that the request leaves open chosen.

    `progress` takes the share of the choosing that is done.
    """
    if isinstance(measurement, KSpaceMeasurement):
        return kspace.plan(measurement, progress)
    if isinstance(measurement, CoilMeasurement):
        return coils.plan(measurement, progress)
    image, request, model = measurement.image, measurement.request, measurement.model
    if request.is_named:
        return named.plan(measurement, progress)
    if measurement.kind is Kind.DRAWING:
        return drawing.plan(measurement)
    if measurement.copy is not None:
        return enlarge.plan(measurement, choose(measurement.copy, lambda share: None), progress)

    # A setting of the TV solve asks for that solve.
    is_blurred, may_use_network = not model.kernel.is_identity, request.allows_networks and not request.tunes_tv
    may_use_denoiser = may_use_network and not is_blurred and request.task != "inpaint"
    if image.is_volume:
        if may_use_denoiser and image.is_whole and measurement.noise.suits_denoiser:
            return _in_time(denoise_volume.plan(measurement), measurement)
        return counts.plan(measurement)

    has_one_plain_kernel = is_blurred and not (model.linear or model.regions or model.kernel.mixes_channels)
    if measurement.kind is Kind.COUNTS and has_one_plain_kernel:
        is_left_open = request.mu is None and not (request.tunes_solver or request.periodic)
        has_few_impulses = impulses_of(image, request.noise).share <= MOST_IMPULSES_IN_COUNTS
        if request.kind == Kind.COUNTS or (is_left_open and has_few_impulses):
            return counts.plan(measurement)

    if measurement.origin.is_estimated and (is_blurred or estimated_blur.can_sharpen(measurement)):
        return estimated_blur.plan(measurement, progress)
    if may_use_denoiser and measurement.noise.suits_denoiser:
        return _in_time(denoise.plan(measurement), measurement)
    return photograph.plan(measurement, progress)


def _in_time(alone: denoise.DenoisePlan | denoise_volume.VolumeDenoisePlan, measurement: Measurement) -> Plan:
    if not measurement.is_in_time_lapse or measurement.request.parameters["time"] == "off":
        return alone
    from tvcli.restore.methods import time_lapse  # which loads OpenCV

    return time_lapse.plan(alone)
