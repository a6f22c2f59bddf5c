"""Time to come within 0.1% of the TV/L2 optimum, beside other libraries; and a whole command, beside a script.

    python benchmarks/speed.py [--sizes 512 2048] [--fine PHOTOGRAPH]

The problem is periodic, in float32: the camera picture, A(13), noise sigma, mu = 0.05 / sigma². A peer is stopped when
it gets there, and the time spent checking is left out. Rounds alternate between the methods, and each keeps its best.
The fine photograph, with nothing to mend, is by default a 5-megapixel JPEG made of scikit-image's pictures.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pylops
import pyproximal
import scipy.fft
from large import mosaic
from pyproximal.optimization.primaldual import PrimalDual
from skimage.transform import downscale_local_mean, resize
from sporco.admm.tvl2 import TVL2Deconv

import tvcli

CAMERA = Path(__file__).resolve().parent.parent / "sample_images" / "camera.png"
SIDE, GAP, MOST = 13, 1e-3, 400
# For each side, the least speed over PyProximal's.
FLOORS = {512: 6.5, 2048: 11}
# The options of a whole command, and the most of Richardson-Lucy's time that it may take.
COMMANDS = {("--blur", f"A({SIDE})", "--model", "tvl2"): 0.7, ("--blur", f"A({SIDE})"): 1.35, (): 2.2}
MOST_FOR_FINE = 1.75
RICHARDSON_LUCY = """
import sys, imageio.v3 as iio, numpy as np
from skimage.restoration import richardson_lucy
restored = richardson_lucy(iio.imread(sys.argv[1]).astype(np.float32) / 255, np.full((13, 13), 1 / 169, np.float32), 30)
iio.imwrite(sys.argv[2], (restored * 255).round().astype(np.uint8))
"""


class Reached(Exception):
    """Ends a peer's traced run."""


def gradient(x):
    return np.stack([np.roll(x, -1, 1) - x, np.roll(x, -1, 0) - x])


class Case:
    def __init__(self, size, sigma):
        truth = resize(tvcli.read_image(CAMERA), (size, size), order=3).astype(np.float32)
        self.data = tvcli.degrade(truth, f"A({SIDE})", noise=sigma, boundary="periodic", seed=0)
        self.mu = 0.05 / sigma**2
        self.kernel = np.zeros_like(self.data)
        self.kernel[:SIDE, :SIDE] = SIDE**-2
        self.kernel = np.roll(self.kernel, -(SIDE // 2), (0, 1))
        self.spectrum = scipy.fft.rfft2(self.kernel)
        self.goal = (1 + GAP) * self.objective(self.ours(250).image)

    def objective(self, x):
        misfit = scipy.fft.irfft2(self.spectrum * scipy.fft.rfft2(x), x.shape) - self.data
        return np.hypot(*gradient(x)).sum(dtype=float) + self.mu / 2 * np.square(misfit).sum(dtype=float)

    def ours(self, count, **options):
        return tvcli.deblur(
            self.data, f"A({SIDE})", model="tvl2", mu=self.mu, boundary="periodic", tol=0, max_iter=count, **options
        )

    def pyproximal(self, watch):
        shape, tau = self.data.shape, 0.01
        pull = tau * self.mu * self.spectrum.conj() * scipy.fft.rfft2(self.data)
        inverse = 1 / (1 + tau * self.mu * np.abs(self.spectrum) ** 2)

        class Fit(pyproximal.ProxOperator):
            def __call__(self, x):
                return 0.0

            def prox(self, x, _):
                return scipy.fft.irfft2((scipy.fft.rfft2(x.reshape(shape)) + pull) * inverse, shape).ravel()

        def adjoint(field):
            across, down = field.reshape(2, *shape)
            return (np.roll(across, 1, 1) - across + np.roll(down, 1, 0) - down).ravel()

        size = self.data.size
        operator = pylops.FunctionOperator(
            lambda x: gradient(x.reshape(shape)).ravel(), adjoint, 2 * size, size, dtype="float32"
        )

        def callback(x):
            assert x.dtype == np.float32
            watch(x.reshape(shape))

        PrimalDual(Fit(), pyproximal.L21(2), operator, self.data.ravel(), tau, 12.5, niter=MOST, callback=callback)

    def sporco(self, watch):
        options = {"MaxMainIter": MOST, "RelStopTol": 0, "FastSolve": True, "rho": 20 / self.mu}
        options |= {"AutoRho": {"Enabled": False}, "Callback": lambda solver: watch(np.flip(solver.X))}
        # Its differences run backward, which are ours on the picture turned round.
        TVL2Deconv(self.kernel, np.flip(self.data).copy(), 1 / self.mu, TVL2Deconv.Options(options)).solve()

    def transforms(self, count):
        for _ in range(count):
            scipy.fft.irfft2(scipy.fft.rfft2(self.data), self.data.shape)

    def race(self, peer):
        """Return a peer's seconds and iterations to the goal."""
        count, seconds, resumed = 0, 0.0, time.perf_counter()

        def watch(x):
            nonlocal count, seconds, resumed
            count, seconds = count + 1, seconds + time.perf_counter() - resumed
            if self.objective(x) <= self.goal:
                raise Reached
            resumed = time.perf_counter()

        with suppress(Reached):
            peer(watch)
        assert count < MOST, f"{peer.__name__} did not reach the goal"
        return seconds, count

    def our_iterations(self):
        count = next(step["iteration"] for step in self.ours(50, trace=True).history if step["objective"] <= self.goal)
        while self.objective(self.ours(count).image) > self.goal:
            count += 1
        return count


def timed(call, *arguments, **options):
    started = time.perf_counter()
    call(*arguments, **options)
    return time.perf_counter() - started


def solver_ratio(size, sigma):
    case = Case(size, sigma)
    count = case.our_iterations()
    rounds = [
        [
            (timed(case.ours, count), count),
            case.race(case.pyproximal),
            case.race(case.sporco),
            (timed(case.transforms, count), count),
        ]
        for _ in range(3 if size <= 512 else 1)
    ]
    best = np.min(rounds, axis=0)
    cells = [f"{seconds:.2f} s, {n:.0f} iterations, {seconds / best[0, 0]:.1f}x" for seconds, n in best]
    print(f"| {size}², {sigma} |", " | ".join(cells), "|", flush=True)
    return best[1, 0] / best[0, 0]


def commands_are_quick(fine):
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.png"), Path(folder, "out.png")
        blurred = tvcli.degrade(tvcli.read_image(CAMERA) / 255, f"A({SIDE})", noise=0.01, seed=0)
        tvcli.write_image(source, (255 * blurred.clip(0, 1)).round().astype(np.uint8))
        if fine is None:
            fine = Path(folder, "fine.jpg")
            tvcli.write_image(fine, downscale_local_mean(mosaic(3840, 5120)[:3840, :5120], (2, 2, 1)).astype(np.uint8))
        ceilings = {(source, *options): most for options, most in COMMANDS.items()} | {(fine,): MOST_FOR_FINE}
        commands = [[sys.executable, "-c", RICHARDSON_LUCY, source, result]] + [
            [sys.executable, "-m", "tvcli", "deblur", *given, "--overwrite", "-o", result.with_suffix(given[0].suffix)]
            for given in ceilings
        ]
        rounds = [[timed(subprocess.run, c, check=True, capture_output=True) for c in commands] for _ in range(6)]
    peer, *times = np.min(rounds, axis=0)
    print(f"Whole processes: richardson_lucy at 512², {peer:.2f} s")
    for ((file, *options), most), seconds in zip(ceilings.items(), times, strict=True):
        print("deblur", file.name, *options, f"{seconds:.2f} s, {seconds / peer:.2f} of that (at most {most})")
    return [seconds <= most * peer for most, seconds in zip(ceilings.values(), times, strict=True)]


def choosing_ratio():
    ratios = []
    for size in (512, 2048):
        truth = resize(tvcli.read_image(CAMERA), (size, size), order=3).astype(np.float32)
        data = tvcli.degrade(truth, f"A({SIDE})", noise=0.01, seed=0)
        choose, solve = np.min([list(tvcli.deblur(data, f"A({SIDE})").seconds.values()) for _ in range(3)], axis=0)
        print(f"auto at {size}²: choosing {choose:.2f} s, solving {solve:.2f} s")
        ratios.append(choose / solve)
    return ratios[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="*", default=list(FLOORS))
    parser.add_argument("--fine", type=Path)
    arguments = parser.parse_args()
    print("| Size, sigma | tvrestore | PyProximal | SPORCO | SciPy's FFT pairs |\n| --- | --- | --- | --- | --- |")
    met = [solver_ratio(size, sigma) >= FLOORS.get(size, 1) for size in arguments.sizes for sigma in (0.01, 0.001)]
    met += [*commands_are_quick(arguments.fine), choosing_ratio() <= 3]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
