"""The residual block on the package's Winograd loops. On a CPU it trains two to three times as fast as PyTorch's."""

import numpy as np
import torch

from tvcli.core.fused import layers
from tvcli.core.fused.jit import loop, part
from tvcli.core.fused.layers import BATCH, POINTS, add_product, gather, place_of
from tvcli.core.fused.simd import LANES, WIDEST, load, splat, store
from tvcli.core.operators.layers import TO_POINTS

_TO_POINTS = torch.from_numpy(TO_POINTS)


@part
def _spread(source, at, step, target, to, stride):
    """Apply A to four vectors."""
    y0, y1, y2, y3 = load(source, at), load(source, at + step), load(source, at + 2 * step), load(source, at + 3 * step)
    even, odd, far_even, far_odd = y0 + y2, y1 + y3, y0 + splat(4) * y2, splat(2) * y1 + splat(8) * y3
    points = (y0, even + odd, even - odd, far_even + far_odd, far_even - far_odd, y3)
    for index in range(6):
        store(target, to + index * stride, points[index])


@loop
def _add_filter_gradient(features, rectify, gradient, out):
    count, rows, columns, channels = features.shape
    cells, floor = count * rows * columns // 16, float(0 if rectify else -np.inf)
    stride = 2 * BATCH * channels + 16
    points, spread = np.empty(POINTS * stride, np.float32), np.empty(POINTS * stride, np.float32)
    padded, half = np.empty(6 * WIDEST, np.float32), np.empty(POINTS * WIDEST, np.float32)
    for first in range(0, cells, 2 * BATCH):
        batch = min(2 * BATCH, cells - first)
        for index in range(batch):
            gather(features, first + index, floor, padded, half, points, index * channels, stride)
            picture, top, left = place_of(first + index, rows, columns)
            for channel in range(0, channels, LANES):
                for x in range(4):
                    at = ((picture * rows + top) * columns + left + x) * channels + channel
                    _spread(gradient, at, columns * channels, half, x * LANES, 4 * LANES)
                for y in range(6):
                    _spread(half, y * 4 * LANES, LANES, spread, y * 6 * stride + index * channels + channel, stride)
        for point in range(POINTS):
            at, to = point * stride, point * channels * channels
            add_product(points, at, 1, channels, spread, at, out, to, (channels, batch, channels), True)


def _convolved(features, filters, rectify, onto=None):
    out = torch.empty_like(features) if onto is None else onto.clone()
    points = _TO_POINTS @ filters.reshape(9, -1)
    layers.convolve_points(
        features.numpy(), points.numpy().reshape(POINTS, *filters.shape[1:]), rectify, out.numpy(), onto is not None
    )
    return out


def _filter_gradient(features, rectify, gradient):
    channels = features.shape[-1]
    points = torch.zeros(POINTS, channels * channels)
    _add_filter_gradient(features.numpy(), rectify, gradient.numpy(), points.numpy())
    return (_TO_POINTS.T @ points).reshape(9, channels, channels)


class ResidualBlock(torch.autograd.Function):
    """x + second ∗ relu(first ∗ x), on (pictures, rows, columns, channels), with filters of (9, in, out)."""

    @staticmethod
    def forward(context, x, first, second):
        x, first, second = x.detach().contiguous(), first.detach(), second.detach()
        hidden = _convolved(x, first, False)
        context.kept = x, hidden, first, second
        return _convolved(hidden, second, True, onto=x)

    @staticmethod
    def backward(context, gradient):
        (x, hidden, first, second), gradient = context.kept, gradient.contiguous()
        inner = torch.ops.aten.threshold_backward(_convolved(gradient, second.flip(0).mT, False), hidden, 0)
        return (
            _convolved(inner, first.flip(0).mT, False, onto=gradient),
            _filter_gradient(x, False, inner),
            _filter_gradient(hidden, True, gradient),
        )
