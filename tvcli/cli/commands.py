"""The commands, with their options and help. Their work is imported when they run."""

from pathlib import Path
from typing import Any

import click

from tvcli import __version__
from tvcli.cli import parameters as p
from tvcli.cli.program import Program
from tvcli.options import DEGRADING, HANDLING, RESTORING

_BLURS = (
    "Blur specs (G:7,5 needs no quotes)",
    [
        ("auto", "Estimate the blur of the sharpest subject; a soft background stays soft"),
        ("shake, defocus", "Estimate a blur of this kind; defocus is removed at every depth"),
        ("G(size,sigma)", "Gaussian; also G(sigma) and G([rows,cols],sigma)"),
        ("M(length,degrees)", "Straight motion, counter-clockwise"),
        ("A(size), D(radius)", "Average; disk, for defocus"),
        ("R(size)", "1/(1+i^2+j^2)"),
        ("FILE", "A kernel as an image, .txt, .csv, .npy or .mat; a stack is a 3-D PSF"),
        ("moffat(fwhm), stars", "Seeing; the PSF of the picture's own stars or beads"),
        ("widefield(NA,nm,index)", "From the optics, as is confocal(...); with no numbers, from the file"),
        ("G3(sigma_xy,sigma_z)", "Gaussian in 3-D"),
    ],
)
_NOISES = (
    "Noise specs (white is 1; join with +)",
    [
        ("0.01, 2/255, bsnr(40)", "Gaussian, by standard deviation or by blurred SNR in dB"),
        ("sp(0.6), rv(25%)", "Share of salt-and-pepper or of random-valued samples"),
        ("poisson(200)", "Photon count at white"),
    ],
)
_EVERYDAY = "smooth amount format recursive overwrite reports"


@click.group("tvrestore", cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="tvrestore %(version)s")
def main() -> None:
    """Restore blurred, noisy or incomplete pictures.

    \b
    Start with:
      tvrestore deblur photo.jpg
      tvrestore deblur -h
    """


def _restoring(
    degradation: str, *more: p.Grouped, of_kspace: bool = False, default: str = "in.png gives in.restored.png"
) -> list[click.Parameter]:
    reference = p.file_option("--reference", "The true image, or a folder of them, for metrics only", "FILE|FOLDER")
    if of_kspace:
        reading = p.group("Reading the input", *p.settings(HANDLING, "origin axes"))
        amount = []
    else:
        reading = p.reading(*p.settings(RESTORING, "kind dark flat no_data"))
        amount = p.settings(RESTORING, "amount")
    return [
        p.inputs("KSPACE..." if of_kspace else "INPUT..."),
        *p.group("Degradation", *more, *p.settings(RESTORING, degradation)),
        *p.group("Model", *p.settings(RESTORING, "model tv mu epsilon smooth"), *amount),
        *p.group("Solver", *p.settings(RESTORING, "solver tol max_iter set")),
        *p.group("Settings", p.preset()),
        *p.outputs("k.npz gives k.restored.tif" if of_kspace else default),
        *reading,
        *p.many(crop=not of_kspace),
        *p.group("Reports", reference, *p.settings(RESTORING, "data_range"), p.report(), *p.messages()),
    ]


def _run(command: str, flags: dict[str, Any]) -> None:
    from tvcli.cli.running import run

    context = click.get_current_context()
    context.meta["verbose"] = flags["verbose"]
    context.exit(run(command, flags, context.meta["arguments"]))


@main.command(
    params=_restoring("blur blur_from noise boundary light"),
    everyday=f"output blur {_EVERYDAY}",
    tables=[_BLURS, _NOISES],
    examples=[
        "deblur shaken.jpg",
        "deblur holiday/ -o sharp/ --report sharp.html",
        "deblur portrait.jpg --blur defocus --amount 0.7",
        "deblur scans/ --blur psf.tif -o sharp/",
        "deblur in.png --blur G:7,5 --reference truth.png --solver adm,ftvd",
    ],
)
def deblur(**flags: Any) -> None:
    """Remove blur and noise.

    An INPUT is a file, a folder, a pattern, or - for standard input. Each setting comes from its flag, else the preset,
    else the record that degrade left, else an estimate. Several solvers, joined by commas, are compared.
    """
    _run("deblur", flags)


@main.command(
    params=_restoring("noise boundary light"),
    everyday=f"output {_EVERYDAY}",
    tables=[_NOISES],
    examples=[
        "denoise night.jpg",
        "denoise holiday/ -o clean/ --report clean.html",
        "denoise grainy.png --amount 0.7",
        "denoise frames/ -r --noise poisson:200 --smooth 1.5 -o clean/",
        "denoise - -o - --format png < night.jpg > night.png",
    ],
)
def denoise(**flags: Any) -> None:
    """Remove noise.

    An INPUT is a file, a folder, a pattern, or - for standard input. The kind and level of noise are estimated unless
    given or recorded.
    """
    _run("denoise", flags)


@main.command(
    params=_restoring(
        "blur blur_from noise boundary light",
        p.file_option("--mask", "A picture that is white where pixels are missing"),
    ),
    everyday="mask output crop format recursive overwrite",
    tables=[_BLURS, _NOISES],
    examples=["inpaint scan.png --mask scratches.png", "inpaint holes.tif --blur G:7,1.5 -o filled.tif"],
)
def inpaint(**flags: Any) -> None:
    """Fill missing pixels, and remove any blur given.

    An INPUT is a file, a folder, a pattern, or - for standard input. Missing pixels are those of the mask, else those
    in the record that degrade left, and any that are NaN.
    """
    _run("inpaint", flags)


@main.command(
    params=[
        each
        for each in _restoring("blur noise boundary light", default="burst/ gives burst.merged.jpg")
        if each.name != "as_stack"
    ],
    everyday="output smooth dark flat overwrite reports",
    tables=[_BLURS, _NOISES],
    examples=[
        "merge burst/",
        "merge IMG_1*.jpg -o night.jpg --report night.html",
        "merge lights/ --dark dark.fits --flat flat.fits -o stack.fits",
    ],
)
def merge(**flags: Any) -> None:
    """Make one picture from several frames of a scene.

    The INPUTs are files, a folder, or one file with several frames. The result lies as the first by name does, and
    whatever moves stays where that has it. A photograph's shakes are removed too, unless --blur is none.
    """
    _run("merge", flags)


@main.command(
    params=_restoring(
        "noise",
        p.file_option("--mask", "White where k-space was not sampled"),
        p.file_option("--maps", "The coils' sensitivities; by default from the centre of k-space"),
        of_kspace=True,
    ),
    everyday="output mask maps origin smooth format overwrite",
    examples=[
        "degrade phantom --radial-lines 22 -o k.npz",
        "reconstruct k.npz",
        "reconstruct slice.mat --noise 0.002 -o slice.png",
        "reconstruct kspace.cfl --maps sensitivities.cfl -o image.cfl",
    ],
)
def reconstruct(**flags: Any) -> None:
    """Make an image from part of its Fourier transform, as in MRI.

    KSPACE is a .npz, .npy, .mat, BART .cfl, or ISMRMRD or fastMRI .h5 file, a folder, a pattern, or - for standard
    input. It may have many coils and slices. Zero frequency may be in the middle or in the corner. What was not sampled
    is zero, or is marked by a mask. An image with phase is written as its magnitude.
    """
    _run("reconstruct", flags)


@main.command(
    params=[
        p.inputs(),
        *p.group(
            "Degradation",
            *p.settings(DEGRADING, "blur noise boundary light missing radial_lines coils acceleration seed data_range"),
        ),
        *p.group("Settings", p.preset()),
        *p.outputs("in.png gives in.degraded.png"),
        *p.reading(),
        *p.many(),
        *p.group("Messages", *p.messages()),
    ],
    everyday="output blur noise missing seed format overwrite",
    tables=[_BLURS, _NOISES],
    examples=[
        "degrade sharp.png --blur 'G(7,5)' --noise 'sp(0.4)' -o in.png",
        "degrade sharp.png --missing 40% --seed 1",
        "degrade phantom --coils 8 --acceleration 4 -o k.npz",
    ],
)
def degrade(**flags: Any) -> None:
    """Blur, add noise, remove pixels or sample k-space.

    A record beside each output tells the restoring commands what was done. With no degradation, the files are only
    converted. The INPUT phantom, or phantom:SIZE, is the Shepp-Logan phantom.
    """
    _run("degrade", flags)


@main.command(
    params=[
        click.Argument(["reference"], type=p.path(Path)),
        p.inputs("IMAGE..."),
        *p.group("Reading the input", *p.settings(HANDLING, "axes series")),
        *p.many(),
        *p.group("Reports", *p.settings(RESTORING, "data_range"), p.report(), p.overwrite(), *p.messages()),
    ],
    everyday="recursive data_range reports as_json",
    examples=["compare truth.png in.png in.restored.png", "compare originals/ results/ --report scores.csv"],
)
def compare(**flags: Any) -> None:
    """Print SNR, PSNR, SSIM and relative error.

    If REFERENCE is a folder, each IMAGE is paired with the file of its name there.
    """
    _run("compare", flags)


@main.command(
    params=[
        click.Argument(["blur"], required=False, shell_complete=p.complete_file),
        *p.group(
            "Estimate",
            p.Grouped(["--from", "image"], type=p.path(Path), metavar="IMAGE", help="Find the blur of this image"),
            *p.settings(HANDLING, "crop axes voxel series max_pixels"),
        ),
        *p.group(
            "Output",
            p.output("Save the kernel as an image, .txt, .csv or .npy; - is standard output"),
            p.Grouped(["--format"], metavar="EXT", help="Format of standard output [default: txt]"),
            p.overwrite(),
            *p.messages(),
        ),
    ],
    everyday="image output crop overwrite",
    tables=[_BLURS],
    examples=[
        "kernel M:15,30",
        "kernel --from shaken.jpg --crop 800,600,512,512 -o shake.png",
        "kernel stars --from sky.fits",
        "kernel widefield:1.4,525,1.515 --voxel 0.065,0.2 -o psf.tif",
    ],
)
def kernel(**flags: Any) -> None:
    """Show or save a blur kernel, given or estimated."""
    from tvcli.cli.kernel import show_kernel
    from tvcli.cli.pipes import piped_kernel

    click.get_current_context().meta["verbose"] = flags.pop("verbose")
    with piped_kernel(flags) as on_files:
        show_kernel(**on_files)


@main.command(params=[p.json("solver")], examples=["solvers", "deblur in.png --solver adm --set beta=10"])
def solvers(as_json: bool) -> None:
    """List the models and solvers, with their --set keys."""
    from tvcli.cli.listings import show_solvers

    show_solvers(as_json)


@main.command(
    params=[click.Argument(["name"], required=False, shell_complete=p.complete_preset), p.json("preset")],
    examples=["presets", "presets NAME > mine.toml"],
)
def presets(name: str | None, as_json: bool) -> None:
    """List the presets, or print one."""
    from tvcli.cli.listings import show_presets

    show_presets(name, as_json)
