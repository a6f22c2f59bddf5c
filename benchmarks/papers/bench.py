"""The images, tables and plots that the experiments share."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tvcli
from tvcli.errors import InputError

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".jpg", ".jpeg")
LARGEST = 512


class Bench:
    """The images of a folder as float32 from 0 to 1, cut to their middle 512 pixels each way."""

    def __init__(self, folder: Path, kernels: Sequence[Path], output: Path) -> None:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
        if not paths:
            raise InputError(f"{folder} holds no images; give a folder with files such as cameraman.png")
        self.images = {path.name: _unit(tvcli.read_image(path)) for path in paths}
        self.kernels, self.output = kernels, output
        output.mkdir(parents=True, exist_ok=True)

    def grey(self, wanted: str) -> tuple[str, np.ndarray]:
        """Return the image whose name starts like `wanted`, or else the first."""
        name = next((name for name in self.images if name.lower().startswith(wanted)), next(iter(self.images)))
        return name, as_grey(self.images[name])

    def colour(self) -> tuple[str, np.ndarray] | None:
        return next(((name, image) for name, image in self.images.items() if image.ndim == 3), None)

    def plot(self, name: str, panels: Mapping[tuple[str, str], Mapping[str, Sequence[float]]]) -> str:
        """Draw curves against the iteration, one panel for each (title, quantity), and return the Markdown link."""
        figure = Figure(figsize=(3.3 * len(panels), 2.7), layout="constrained")
        for axes, ((title, quantity), curves) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
            for label, values in curves.items():
                axes.plot(np.arange(1, len(values) + 1), values, label=label, linewidth=1.3)
            axes.set(xlabel="Iteration", ylabel=quantity, yscale="linear" if quantity.endswith(("dB", "ε")) else "log")
            axes.set_title(title, fontsize=10)
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)
        figure.savefig(self.output / f"{name}.png", dpi=90)
        return f"![Convergence]({name}.png)"


def _unit(pixels: np.ndarray) -> np.ndarray:
    image = middle(np.atleast_3d(pixels), LARGEST)
    image = image[..., :3] if image.shape[-1] >= 3 else image[..., 0]
    return image.astype(np.float32) / (np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1)


def as_grey(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 2 else image @ np.float32([0.299, 0.587, 0.114])


def middle(image: np.ndarray, size: int) -> np.ndarray:
    top, left = (max(length - size, 0) // 2 for length in image.shape[:2])
    return image[top : top + size, left : left + size]


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"{caption}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds(result: tvcli.Result) -> float:
    """Return the solver's own time, without reading settings or measuring."""
    return result.history[-1]["seconds"]


def warm_up(image: np.ndarray, preset: str, solvers: Iterable[str]) -> None:
    """Load the compiled loops before anything is timed."""
    for solver in solvers:
        tvcli.deblur(image, preset=preset, solver=solver, max_iter=2)


def curve(result: tvcli.Result, key: str) -> np.ndarray:
    return np.array([step[key] for step in result.history])


def gap(result: tvcli.Result, optimum: float) -> np.ndarray:
    """Return the objective's relative excess at each iteration, down to what single precision resolves."""
    return np.maximum(curve(result, "objective") / optimum - 1, 1e-6)
