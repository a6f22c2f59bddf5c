"""The U-Net in PyTorch, and its file of weights, which `tvcli.networks.unet` runs without PyTorch."""

import io
import json
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from tvcli.core.arrays import Array

OUTPUTS = 16
# Of a random layer: those that add to the main path start weak, and the output starts near 0. By trial.
_BRANCH_GAIN = 0.2
_TAIL_GAIN = 0.02
# The 6.3 million weights of all networks must fit in 8 MB.
_BYTES_A_WEIGHT = 1.25
# An array is rounded to steps of at most its deviation over one of these, the first with which the file fits.
_FINENESSES = range(64, 7, -2)


class Layer(nn.Module):
    """Weights over `side` x `side` cells, with no bias. They are kept as a matrix, since Muon takes nothing else."""

    def __init__(self, narrow: int, wide: int, side: int, deviation: float) -> None:
        super().__init__()
        self.side = side
        self.weight = nn.Parameter(deviation * torch.randn(narrow, side * side * wide))

    def filters(self) -> Tensor:
        """Return the weights as PyTorch's convolutions take them."""
        return self.weight.unflatten(1, (self.side, self.side, -1)).permute(0, 3, 1, 2)


class Convolution(Layer):
    """A side of 2 halves the scale. The others keep it."""

    def __init__(self, inputs: int, outputs: int, side: int, gain: float = 1.0) -> None:
        super().__init__(outputs, inputs, side, gain / (side * inputs**0.5))

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.conv2d(x, self.filters(), stride=2 if self.side == 2 else 1, padding=(self.side - 1) // 2)

    def exported(self) -> Tensor:
        return self.weight.T.unflatten(0, (9, -1)) if self.side == 3 else self.weight.T


class Doubling(Layer):
    """Doubles the scale."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 2, _BRANCH_GAIN / inputs**0.5)

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.conv_transpose2d(x, self.filters(), stride=2)

    def exported(self) -> Tensor:
        return self.weight


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width, 3)
        self.second = Convolution(width, width, 3, _BRANCH_GAIN)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(self.first(x).relu_())


class UNet(nn.ModuleDict):
    """Its parts are named as the file's arrays are. `blocks` counts those of each scale, on the way down and up."""

    def __init__(self, inputs: int, widths: Sequence[int], blocks: Sequence[tuple[int, int]]) -> None:
        super().__init__({"head": Convolution(inputs, widths[0], 1)})
        for scale, (width, (down, up)) in enumerate(zip(widths, blocks, strict=True)):
            self[f"encode{scale}"] = nn.Sequential(*(Block(width) for _ in range(down)))
            if scale + 1 < len(widths):
                self[f"down{scale}"] = Convolution(width, widths[scale + 1], 2)
                self[f"up{scale}"] = Doubling(widths[scale + 1], width)
                self[f"decode{scale}"] = nn.Sequential(*(Block(width) for _ in range(up)))
        self["tail"] = Convolution(widths[0], OUTPUTS, 1, _TAIL_GAIN)

    def forward(self, features: Tensor) -> Tensor:
        """Map (pictures, rows, columns, inputs) to (pictures, rows, columns, `OUTPUTS`)."""
        return self["tail"](self._descend(self["head"](features.permute(0, 3, 1, 2)), 0)).permute(0, 2, 3, 1)

    def _descend(self, x: Tensor, scale: int) -> Tensor:
        x = self[f"encode{scale}"](x)
        if f"down{scale}" not in self:
            return x
        coarse = self._descend(self[f"down{scale}"](x), scale + 1)
        return self[f"decode{scale}"](x + self[f"up{scale}"](coarse))

    def exported(self) -> dict[str, Tensor]:
        """Return views of the weights as the file has them: matrices (in, out), and filters (9, in, out)."""
        return {name: layer.exported().detach() for name, layer in self.named_modules() if isinstance(layer, Layer)}

    def round_for_packing(self) -> None:
        """Round the weights as little as lets their file fit. Steps that are powers of 2 leave float16's bits empty."""
        weights = self.exported()
        for fineness in _FINENESSES:
            rounded = {name: _rounded(values, fineness) for name, values in weights.items()}
            if len(packed(rounded, {})) <= _BYTES_A_WEIGHT * sum(values.numel() for values in weights.values()):
                break
        for name, values in weights.items():
            values.copy_(rounded[name])


def _rounded(values: Tensor, fineness: int) -> Tensor:
    step = 2 ** torch.log2(values.std() / fineness).floor()
    return torch.round(values / step) * step


def packed(weights: Mapping[str, Tensor], record: Mapping[str, object]) -> bytes:
    """Return the file of these weights, with their `record` as JSON."""
    arrays: dict[str, Array] = {name: each.half().contiguous().cpu().numpy() for name, each in weights.items()}
    file = io.BytesIO()
    np.savez_compressed(file, record=json.dumps(record), **arrays)
    return file.getvalue()
