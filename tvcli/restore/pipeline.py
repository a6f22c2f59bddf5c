"""The one way from samples to a result: measure, choose, run, check, describe."""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

from tvcli.core.arrays import Shape
from tvcli.core.model import BlurEstimate
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import map_threads
from tvcli.restore import describe, forecast
from tvcli.restore.change import NEGLIGIBLE
from tvcli.restore.check import has_nothing_to_mend
from tvcli.restore.choose import choose
from tvcli.restore.measurement import Measurement, measure, measure_blur, refuted
from tvcli.restore.parts import Divided
from tvcli.restore.plan import Plan, Solved
from tvcli.restore.psf_trial import with_psfs_tried
from tvcli.restore.result import Result, Stage, Watch
from tvcli.restore.spot_check import spot_checked


class Source(Protocol):
    """Where an image's samples are, and where its result goes: `in_memory.py` or `in_store.py`."""

    @property
    def divided(self) -> Divided:
        """The planes or volumes that each get a plan: all of the image, or windows that stand for it."""

    @property
    def shape(self) -> Shape:
        """That of the whole image."""

    @property
    def notices(self) -> Sequence[str]:
        """What was found in the samples, once all were read."""

    def run(self, plans: Sequence[Plan], watch: Watch) -> list[list[Solved]]:
        """Solve every tile of each plan, and return how they went."""

    def result(self, is_unchanged: bool) -> Any:
        """Return the tiles' results blended into one image, or else the input."""


def restore(
    source: Source, watch: Watch = Watch(), *, short_lived: bool = False, negligible: float = NEGLIGIBLE
) -> Result:
    """Deblur, denoise or inpaint an image.

    Args:
        source: The image, and what the user asked for.
        watch: Progress and tracing.
        short_lived: The process ends soon, so small jobs should not pay for loading the compiled loops.
        negligible: In levels of 8 bits: a picture that `auto` would change by no more is given back as it is.
    """
    divided, started = source.divided, time.perf_counter()
    with compiled(forecast.is_worth_compiling(divided.request, math.prod(source.shape), short_lived)):
        divided = with_psfs_tried(divided)
        blur = measure_blur(divided, watch)
        seconds = {"choose": 0.0, "solve": 0.0}
        while True:
            measurements, plans = measured_and_chosen(divided, blur, watch)
            chosen = time.perf_counter()
            is_one_picture = len(plans) == 1 and not divided.is_sample
            in_spots = spot_checked(measurements[0], plans[0], negligible, watch) if is_one_picture else None
            solved = [in_spots] if in_spots else source.run(plans, watch)
            seconds["solve"] += time.perf_counter() - chosen
            seconds["choose"] = time.perf_counter() - started - seconds["solve"]
            verdicts = [plan.check(measurements[part], solved[part], watch) for part, plan in enumerate(plans)]
            if not all(verdict.is_refuted for verdict in verdicts):
                break
            # With no blur left to refute, the next round is the last.
            blur = refuted(blur, divided.request, verdicts[0].figures)
    accounts = [plan.account(tiles) for plan, tiles in zip(plans, solved, strict=True)]
    is_unchanged = has_nothing_to_mend(measurements, solved, negligible)
    outcome = describe.Outcome(blur, measurements, accounts, verdicts, is_unchanged)
    return describe.image_result(source.result(is_unchanged), outcome, source.notices, seconds)


def measured_and_chosen(
    divided: Divided, blur: BlurEstimate, watch: Watch = Watch()
) -> tuple[list[Measurement], list[Plan]]:
    """Return the measurement and the plan of each part of an image that has this `blur`."""
    measurements = [measure(divided, index, blur) for index in range(len(divided.images))]
    stage = Stage(watch, "choosing", len(measurements))
    plans = map_threads(lambda index: choose(measurements[index], partial(stage.at, index)), range(len(measurements)))
    return measurements, plans
