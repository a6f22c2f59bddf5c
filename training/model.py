"""The U-Net in PyTorch. `tvcli.networks.unet` runs the same weights without it."""

import numpy as np
import torch

from training.winograd import ResidualBlock

OUTPUTS = 16
# A processor that has it trains nearly twice as fast in bfloat16. The weights and the loss stay in float32.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def initial_weights(inputs, widths, blocks):
    """Return named matrices (in, out), and filters (9, in, out).

    `blocks` counts those at each scale: one number for both ways, or one for the way down and one for the way up.
    """
    weights = {}

    def add(name, *shape, gain=1.0):
        weights[name] = (torch.randn(shape) * gain / torch.Size(shape[:-1]).numel() ** 0.5).requires_grad_()

    add("head", inputs, widths[0])
    for scale, (width, count) in enumerate(zip(widths, blocks, strict=True)):
        is_bottom = scale == len(widths) - 1
        down, up = count if isinstance(count, tuple) else (count, 0 if is_bottom else count)
        for way, number in (("encode", down), ("decode", up)):
            for index in range(number):
                add(f"{way}{scale}.{index}.first", 9, width, width)
                add(f"{way}{scale}.{index}.second", 9, width, width, gain=0.2)
        if not is_bottom:
            add(f"down{scale}", 4 * width, widths[scale + 1])
            add(f"up{scale}", widths[scale + 1], 4 * width, gain=0.2)
    add("tail", widths[0], OUTPUTS, gain=0.02)
    return weights


@torch.no_grad()
def take_over(weights, path):
    """Start from the weights of a network that may have fewer inputs, blocks or scales. What is new starts near 0."""
    with np.load(path, allow_pickle=False) as earlier:
        for name, values in weights.items():
            if name == "head" or name.startswith("up") or name.endswith("second"):
                values *= 0.05
            if name in earlier:
                values[: len(earlier[name])] = torch.from_numpy(np.float32(earlier[name]))


def _plain_block(x, first, second):
    """Like `ResidualBlock`, on PyTorch's own convolution."""

    def convolved(x, taps):
        return torch.nn.functional.conv2d(x, taps.unflatten(0, (3, 3)).permute(3, 2, 0, 1), padding=1)

    return x + convolved(convolved(x.permute(0, 3, 1, 2), first).relu_(), second).permute(0, 2, 3, 1)


def forward(weights, features, in_bfloat16=False):
    """Map (pictures, rows, columns, inputs) to (pictures, rows, columns, OUTPUTS)."""
    block = _plain_block if in_bfloat16 else ResidualBlock.apply

    def blocks(x, stage):
        index = 0
        while f"{stage}.{index}.first" in weights:
            x = block(x, weights[f"{stage}.{index}.first"], weights[f"{stage}.{index}.second"])
            index += 1
        return x

    def descend(x, scale):
        x = blocks(x, f"encode{scale}")
        if f"down{scale}" not in weights:
            return x
        count, rows, columns, width = x.shape
        cells = x.reshape(count, rows // 2, 2, columns // 2, 2 * width).transpose(2, 3).flatten(3)
        coarse = descend(cells @ weights[f"down{scale}"], scale + 1) @ weights[f"up{scale}"]
        return blocks(x + coarse.unflatten(3, (2, 2 * width)).transpose(2, 3).reshape(x.shape), f"decode{scale}")

    with torch.autocast("cpu", torch.bfloat16, enabled=in_bfloat16):
        return (descend(features @ weights["head"], 0) @ weights["tail"]).float()
