"""Given options and a preset, checked and with their specs and kernel files resolved."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tvcli.core.specs import Noise, parse_noise
from tvcli.files.blurs import read_blur
from tvcli.files.frames import read_dark, read_frame
from tvcli.options import Layer, Option, unknown_name


def read_layers(
    options: Mapping[str, Option], given: Mapping[str, Any], preset: str | os.PathLike[str] | None = None
) -> list[Layer]:
    """Return the settings among `options`, strongest source first. A value of None is not given."""
    for key in given.keys() - options.keys():
        raise unknown_name("keyword", key, options)
    checked = {key: options[key].read(value) for key, value in given.items() if value is not None}
    layers = [Layer("given", _resolved(checked, Path()))]
    if preset is not None:
        from tvcli.files.presets import read_preset

        stored = read_preset(preset)
        layers.append(Layer("preset", _resolved(stored.among(options), stored.path.parent)))
    return layers


def _resolved(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "blur" in values:
        values["blur"] = read_blur(values["blur"], folder)
    if "dark" in values:
        values["dark"] = read_dark(values["dark"], folder)
    if "flat" in values:
        values["flat"] = read_frame("--flat", values["flat"], folder)
    if "noise" in values and not isinstance(values["noise"], Noise):
        values["noise"] = parse_noise(str(values["noise"]))
    return values
