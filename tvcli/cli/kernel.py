"""The `kernel` command."""

from functools import partial
from pathlib import Path

from tvcli.batch.commands import pictures
from tvcli.batch.outputs import check_output
from tvcli.batch.places import Places
from tvcli.cli.display import terminal
from tvcli.cli.display.drawing import kernel_lines
from tvcli.cli.display.progress import display
from tvcli.core.runtime.engine import announcing_to
from tvcli.core.specs import Blur
from tvcli.errors import InputError, SettingError
from tvcli.files.blurs import read_blur
from tvcli.files.images import read_picture
from tvcli.files.kernels import KERNEL_SUFFIXES, write_kernel
from tvcli.options import HANDLING, MAX_PIXELS
from tvcli.reports.outcome import strict_json


def show_kernel(
    blur: str | None,
    image: Path | None,
    crop: str | None,
    max_pixels: str | None,
    output: str | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
) -> None:
    if (blur is None) == (image is None):
        raise SettingError("give either a BLUR, such as G:7,1.5, or --from IMAGE")
    if crop is not None and image is None:
        raise SettingError("--crop picks the region to estimate from; give it with --from IMAGE")
    if output is not None:
        if Path(output).suffix.lower() not in KERNEL_SUFFIXES:
            raise SettingError(f"-o {output} names no format for a kernel; end it with {', '.join(KERNEL_SUFFIXES)}")
        if image and Path(output) in Places([image]):
            raise SettingError(f"-o {output} would replace the image with its kernel; choose another name")
    fields = {"input": str(image or blur), "output": None, "status": "failed", "error": None}
    try:
        if output:
            check_output(Path(output), overwrite)
        with display({0: str(image)} if image else {}, quiet) as shown:
            shown.observe(0, "estimating the blur", 0)
            with announcing_to(partial(shown.observe, 0)):
                found = _estimated(image, crop, max_pixels) if image else read_blur(blur)
        if not isinstance(found, Blur):
            raise SettingError("a blur is estimated from an image; give --from IMAGE")
        if output:
            write_kernel(found.kernel.taps, Path(output), overwrite)
    except InputError as error:
        if as_json:
            terminal.say_exactly(strict_json(fields | {"error": str(error)}))
        raise
    if as_json:
        told = {
            "output": output,
            "status": "done",
            "blur": found.name,
            "notices": found.notices,
            "kernel": found.kernel.taps,
        }
        terminal.say_exactly(strict_json(fields | told))
    elif not quiet:
        rows, columns = found.kernel.taps.shape
        terminal.say(f"{found.name}: {columns} x {rows} pixels" + f" -> {output}" * bool(output), bold=True)
        terminal.say_exactly("\n".join(kernel_lines(found.kernel.taps)))
    for notice in () if quiet else found.notices:
        (terminal.remark if image else terminal.warn)(notice)


def _estimated(image: Path, crop: str | None, max_pixels: str | None) -> Blur:
    from tvcli.restore.pipeline import estimate_kernel

    region = None if crop is None else HANDLING["crop"].read(crop)
    picture = read_picture(image, MAX_PIXELS if max_pixels is None else HANDLING["max_pixels"].read(max_pixels))
    try:
        picture = pictures.cropped(picture, region)
        return estimate_kernel(picture.pixels, hidden=pictures.transparent(picture))
    except InputError as error:
        raise InputError(f"{image}: {error}") from None
