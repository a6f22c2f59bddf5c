"""Measure, choose, run and describe: where each input is routed, and that words steer nothing."""

from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest
import specimens
from scipy import ndimage

import tvcli
from tvcli.core.kernels import Kernel, gaussian
from tvcli.core.model import BlurEstimate, ForwardModel, Origin
from tvcli.core.runtime.engine import compiled
from tvcli.core.stack import Stack
from tvcli.estimate.blur import unknown
from tvcli.files.settings import read_layers
from tvcli.options import RESTORING
from tvcli.restore.measurement import measure_blur
from tvcli.restore.methods.counts import CountsPlan
from tvcli.restore.methods.denoise import DenoisePlan
from tvcli.restore.methods.denoise_volume import VolumeDenoisePlan
from tvcli.restore.methods.named import NamedPlan
from tvcli.restore.methods.photograph import PhotographPlan
from tvcli.restore.parts import divide
from tvcli.restore.pipeline import measured_and_chosen
from tvcli.restore.request import Request

CAMERA = tvcli.read_image(Path(__file__).parents[2] / "sample_images" / "camera.png")[100:196, 200:296]
PHOTO = tvcli.degrade(CAMERA, "G(9,1.5)", noise=0.01, seed=0)
RANDOM = np.random.default_rng(0)
STARS = np.uint16(RANDOM.poisson(500 + ndimage.gaussian_filter(specimens.stars((96, 96), RANDOM, 8), 1.5)))
CELLS = specimens.observed(specimens.cells, (8, 48, 48), np.full((3, 3, 3), 1 / 27), 500, 0)[1]


def plan_of(task, image, **options):
    request, pixels = Request.of(task, read_layers(RESTORING, options)), image.reshape(-1, *image.shape[-2:], 1)
    divided = divide(pixels, request, Stack("Z", (len(pixels),)))
    with compiled():
        return measured_and_chosen(divided, measure_blur(divided))[1][0]


@pytest.mark.parametrize(
    ("task", "image", "options", "expected"),
    [
        ("deblur", PHOTO, {"blur": "G(1.5)"}, PhotographPlan),
        ("deblur", PHOTO, {"blur": "G(1.5)", "mu": 100}, NamedPlan),
        ("deblur", STARS, {"blur": "G(1.5)"}, CountsPlan),
        ("deblur", STARS, {"blur": "G(1.5)", "boundary": "periodic"}, PhotographPlan),
        ("deblur", CELLS, {"blur": "G3(1,1)"}, CountsPlan),
        ("denoise", PHOTO, {}, DenoisePlan),
        ("denoise", PHOTO, {"set": {"network": "off"}}, PhotographPlan),
        ("denoise", PHOTO, {"max_iter": 5}, PhotographPlan),
        ("denoise", CELLS, {}, VolumeDenoisePlan),
        ("denoise", CELLS, {"set": {"network": "off"}}, CountsPlan),
    ],
)
def test_each_input_gets_its_algorithm(task, image, options, expected):
    plan = plan_of(task, image, **options)
    assert type(plan) is expected
    assert expected.__bases__ == (object,)
    with pytest.raises(FrozenInstanceError):
        plan.settings = None


def test_the_origin_of_a_blur_steers_the_result_and_its_words_do_not(monkeypatch):
    blur = BlurEstimate(ForwardModel(Kernel(gaussian(9, 9, 1.5))), Origin.SOFTNESS, "G(1.5)", "some words")

    def restored(**changes):
        monkeypatch.setattr(unknown, "blur_of", lambda *arguments, **options: replace(blur, **changes))
        return tvcli.deblur(PHOTO)

    first, reworded, given = restored(), restored(name="M(9,0)", message=""), restored(origin=Origin.GIVEN)
    assert np.array_equal(first.image, reworded.image)
    assert first.settings["mu"] == reworded.settings["mu"] != given.settings["mu"]
