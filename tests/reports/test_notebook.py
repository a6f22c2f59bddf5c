"""How a notebook shows a result."""

import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import tvcli


def picture_of(html):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', html)[1]))))


def test_a_result_shows_its_picture_summary_and_convergence():
    image = np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    result = tvcli.denoise(image, model="tvl2", mu=20, trace=True)
    html = replace(result, notices=["<script>"])._repr_html_()
    assert isinstance(result, tvcli.Result)
    np.testing.assert_array_equal(picture_of(html), result.image)
    assert "tvl2 by adm" in html
    assert re.findall(r'aria-label="(.*?) against', html) == ["objective", "relative change"]
    assert "<script>" not in html


@pytest.mark.parametrize(("shape", "shown"), [((24,), None), ((4, 6), (4, 6)), ((2, 3, 4), (3, 4))])
def test_a_line_is_a_chart_and_a_volume_its_middle_plane(shape, shown):
    html = tvcli.solve(np.eye(24), np.arange(24) * (1 + 1j), shape, mu=9)._repr_html_()
    assert picture_of(html).shape == shown if shown else "value against sample" in html
