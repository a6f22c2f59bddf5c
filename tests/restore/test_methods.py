"""A new method needs only its class, its place in `METHODS` and its keys in the registry."""

from dataclasses import replace

import numpy as np
import pytest

import tvcli
from tvcli.options import Option
from tvcli.restore import methods, tiles
from tvcli.restore.methods.base import Solved
from tvcli.restore.methods.photograph import Photograph
from tvcli.solvers.registry import MODELS

RAMP = np.linspace(0, 1, 600, dtype=np.float32) * np.ones((40, 1), np.float32)


class Untouched(Photograph):
    least_overlap = 40

    @staticmethod
    def takes(request):
        return Photograph.takes(request) and request.parameters["untouched"] == "on"

    def suits(self):
        return self.survey.level.sigma < 0.02

    def choose(self, progress):
        self.units = self.survey.units

    def solve(self, job):
        assert job.tile.window[1].start == max(job.tile.core[1].start - 40, 0)
        return self.read(job.tile)[0].image, Solved(True, [])

    def summary(self):
        return ["untouched"]

    def notices(self, solved):
        return [f"{len(solved)} tiles"]


@pytest.fixture(autouse=True)
def _added(monkeypatch):
    key = Option("untouched", ("on", "off"), "Leave a clean picture alone", "on")
    monkeypatch.setitem(MODELS, "auto", replace(MODELS["auto"], parameters=(*MODELS["auto"].parameters, key)))
    monkeypatch.setattr(methods, "METHODS", (Untouched, *methods.METHODS))


def test_a_method_tiles_solves_and_describes(monkeypatch):
    monkeypatch.setattr(tiles, "UNTILED_PIXELS", 1)
    monkeypatch.setattr(tiles, "_LARGEST_FRAME", 400)
    result = tvcli.denoise(RAMP)
    assert (result.summary, result.notices, result.iterations) == (["untouched"], ["2 tiles"], 0)
    np.testing.assert_allclose(result.image, RAMP, atol=1e-6)


@pytest.mark.parametrize(("noise", "keys"), [(0.1, {}), (0.001, {"untouched": "off"})])
def test_the_survey_or_a_key_passes_the_plane_to_the_next_method(noise, keys):
    result = tvcli.denoise(tvcli.degrade(RAMP, noise=noise, seed=0), set=keys)
    assert result.summary[-1].startswith("model: auto (denoising network")
