"""The `kernel` command."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from tvcli.batch.commands import pictures
from tvcli.batch.jobs import Batch, Job
from tvcli.batch.outputs import check_output
from tvcli.batch.places import Places
from tvcli.cli.display import terminal
from tvcli.cli.display.drawing import kernel_lines
from tvcli.cli.display.progress import display
from tvcli.core.kernels import Kernel
from tvcli.core.model import Sought
from tvcli.core.psf.fitting import fitted
from tvcli.core.runtime.engine import announcing_to
from tvcli.core.specs import Blur, Optics
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import InputError, SettingError
from tvcli.files.blurs import read_blur
from tvcli.files.kernels import KERNEL_SUFFIXES, write_kernels
from tvcli.files.permissions import made_from
from tvcli.files.settings import read_layers
from tvcli.options import HANDLING, Layer, merged
from tvcli.reports.outcome import Outcome, strict_json


def show_kernel(
    blur: str | None, image: Path | None, output: str | None, overwrite: bool, as_json: bool, quiet: bool, **flags: Any
) -> None:
    reading, _ = merged(read_layers(HANDLING, flags), HANDLING)
    given = read_blur("auto" if blur is None else blur)
    if (blur is None and image is None) or (image and isinstance(given, Blur) and not given.measured):
        raise SettingError("give either a BLUR, such as G:7,1.5, or --from IMAGE")
    if image is None and not isinstance(given, Blur | Optics):
        raise SettingError(f"--blur {blur} is found from an image; give --from IMAGE")
    if reading["crop"] and image is None:
        raise SettingError("--crop picks the region to estimate from; give it with --from IMAGE")
    inputs = [Path(name) for name in (image, blur) if name and os.path.exists(name)]
    if output is not None:
        if Path(output).suffix.lower() not in KERNEL_SUFFIXES:
            raise SettingError(f"-o {output} names no format for a kernel; end it with {', '.join(KERNEL_SUFFIXES)}")
        if Path(output) in Places(inputs):
            raise SettingError(f"-o {output} would replace the image with its kernel; choose another name")
    fields = {"input": str(image or blur), "output": None, "status": "failed", "error": None}
    try:
        if output:
            check_output(Path(output), overwrite)
        with display({0: str(image)} if image else {}, quiet) as shown:
            shown.observe(0, "estimating the blur", 0)
            with announcing_to(partial(shown.observe, 0)):
                found = _of_image(given, image, reading) if image else _alone(given, reading["voxel"])
        kernels = found.channels or (found.kernel,)
        if output:
            with made_from(inputs):
                write_kernels(kernels, Path(output), overwrite)
    except InputError as error:
        if as_json:
            terminal.say_exactly(strict_json(fields | {"error": str(error)}))
        raise
    if as_json:
        told: dict[str, Any] = {
            "output": output,
            "status": "done",
            "blur": found.name,
            "notices": found.notices,
            "kernel": found.kernel.taps,
        }
        if found.channels:
            told["channels"] = [kernel.taps for kernel in kernels]
        terminal.say_exactly(strict_json(fields | told))
    elif not quiet:
        for number, kernel in enumerate(kernels, 1):
            _draw(kernel, f"{found.name}, channel {number}" if len(kernels) > 1 else found.name, output)
    for notice in () if quiet else found.notices:
        (terminal.remark if image else terminal.warn)(notice)


def _draw(kernel: Kernel, name: str, output: str | None) -> None:
    size = " x ".join(map(str, kernel.shape[::-1])) + (" voxels" if kernel.is_volume else " pixels")
    terminal.say(f"{name}: {size} -> {output}" if output else f"{name}: {size}", bold=True)
    for title, table in kernel.sections().items():
        if kernel.is_volume:
            terminal.say_exactly(f"  {title}")
        terminal.say_exactly("\n".join(kernel_lines(table)))


def _alone(given: object, voxel: tuple[float, ...] | None) -> Blur:
    assert isinstance(given, Blur | Optics)
    if isinstance(given, Optics) and not (voxel and given.wavelengths):
        raise SettingError(f"{given.kind} needs its numbers and --voxel XY[,Z], or --from IMAGE to take them from")
    return fitted(given, Stack(imaging=Imaging(Voxel(voxel[0], *voxel) if voxel else None)), None, adjusting=False)[0]


def _of_image(given: object, image: Path, reading: Mapping[str, Any]) -> Blur:
    """Return the blur that `deblur` would use on the image."""
    from tvcli.restore.describe.words import blur_in_words
    from tvcli.restore.measurement import estimate_kernel
    from tvcli.restore.parts import divide
    from tvcli.restore.request import Request
    from tvcli.restore.samples import samples_of

    batch = Batch("kernel", (), **{name: reading[name] for name in ("crop", "max_pixels", "axes", "voxel", "series")})
    picture = pictures.read_input(Job(batch, image), Outcome(str(image)))[0]
    try:
        picture = pictures.cropped(picture, batch.crop)
        hidden = pictures.transparent(picture)
        channels: tuple[Kernel, ...] = ()
        notices: tuple[str, ...]
        if isinstance(given, Sought):
            found = estimate_kernel(picture.pixels, hidden=hidden, sought=given)
            notices = (blur_in_words(found),)
        else:
            request = Request.of("deblur", [Layer("given", {"blur": given})])
            hidden = samples_of(picture.pixels, request, picture.stack, hidden=hidden).hidden
            divided = divide(picture.pixels, request, picture.stack, hidden=hidden)
            assert divided.blur is not None
            found, channels = divided.blur, divided.channel_kernels
            notices = (*found.notices, found.message) if found.message else found.notices
    except InputError as error:
        raise InputError(f"{image}: {error}") from None
    return Blur(found.kernel, found.name, notices, channels=channels)
