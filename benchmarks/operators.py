"""`tvcli.solve` beside PyProximal's primal-dual solver, whose step is tuned and whose stop is chosen in hindsight.

    python benchmarks/operators.py

Both reach 0.1% of the TV/L2 optimum on 128x128 unknowns. Ours has its default stop, and its time includes its checks.
"""

import sys
import time

import numpy as np
import problems
import pylops
import pyproximal

import tvcli

SIDE, NOISE, GAP = 128, 0.03, 1e-3
CASES = {"few_views": "shepp_logan_phantom", "upscaling": "astronaut", "sensing": "coins", "vignetted_blur": "camera"}
STEPS, MOST_ITERATIONS = (0.001, 0.003, 0.01, 0.03), 1500
LEAST_SPEED, MOST_BEHIND = 1.0, 0.5


class ArrivedError(Exception):
    pass


def gradient(x):
    image = x.reshape(SIDE, SIDE)
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def gradient_adjoint(field):
    return sum(np.roll(part, 1, axis) - part for axis, part in enumerate(field.reshape(2, SIDE, SIDE))).ravel()


def objective(posed, mu, x):
    misfit = posed.forward(x.reshape(SIDE, SIDE)) - posed.measured
    return np.hypot(*gradient(x)).sum() + mu / 2 * np.sum(misfit**2)


def peer(posed, mu, step, iterations, callback=None):
    """The operator is scaled to the norm of the differences, which takes a power iteration."""
    size, shape = posed.measured.size, posed.measured.shape
    fit = pylops.FunctionOperator(
        lambda x: posed.forward(x.reshape(SIDE, SIDE)).ravel(),
        lambda y: posed.adjoint(y.reshape(shape)).ravel(),
        size,
        SIDE**2,
    )
    vector = np.random.default_rng(1).random(SIDE**2)
    for _ in range(10):
        vector = fit.rmatvec(fit.matvec(vector / np.linalg.norm(vector)))
    gain = (8 / np.linalg.norm(vector)) ** 0.5
    differences = pylops.FunctionOperator(lambda x: gradient(x).ravel(), gradient_adjoint, 2 * SIDE**2, SIDE**2)
    squares = pyproximal.L2(b=gain * posed.measured.ravel(), sigma=mu / gain**2)
    terms = pyproximal.VStack([squares, pyproximal.L21(2)], nn=[size, 2 * SIDE**2])
    stacked, steps = pylops.VStack([gain * fit, differences]), (step, 0.99 / (16 * step))
    solver = pyproximal.optimization.primaldual.PrimalDual
    solver(pyproximal.Box(), terms, stacked, np.zeros(SIDE**2), *steps, niter=iterations, callback=callback)


def best_run_of_peer(posed, mu, goal):
    """Return the fewest iterations that reach the goal, and their step."""
    best, seen = (MOST_ITERATIONS, STEPS[0]), []

    def watch(x):
        seen.append(objective(posed, mu, x))
        if seen[-1] <= goal:
            raise ArrivedError

    for step in STEPS:
        seen.clear()
        try:
            peer(posed, mu, step, best[0], watch)
        except ArrivedError:
            best = len(seen), step
    return best


def seconds(run):
    times = []
    for _ in range(3):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)


def race(kind, picture):
    posed = problems.posed(kind, picture, SIDE, NOISE, seed=1)

    def ours(**options):
        return tvcli.solve(posed.operator, posed.measured, (SIDE, SIDE), boundary="periodic", **options)

    chosen = ours()
    mu = chosen.settings["mu"]
    results = [chosen, ours(noise=posed.sigma), *(ours(mu=mu * 2.0**power) for power in range(-3, 4))]
    errors = 10 * np.log10([np.mean((each.image - posed.truth) ** 2) for each in results])
    behind = errors[:2] - errors[2:].min()
    optimum = objective(posed, mu, ours(mu=mu, tol=0, max_iter=1000).image)
    gap = objective(posed, mu, chosen.image) / optimum - 1
    iterations, step = best_run_of_peer(posed, mu, (1 + GAP) * optimum)
    speed = seconds(lambda: peer(posed, mu, step, iterations)) / seconds(lambda: ours(mu=mu))
    cells = [kind, f"{chosen.iterations} and {iterations}", f"{speed:.1f}", f"{gap:.2%}", *(f"{b:.1f}" for b in behind)]
    print("|", " | ".join(cells), "|", flush=True)
    return gap <= GAP and speed >= LEAST_SPEED and behind.max() <= MOST_BEHIND


def main():
    print(
        "| Problem | Iterations, ours and theirs | Our speed | Over the optimum | dB behind the best μ | With noise |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    met = [race(kind, picture) for kind, picture in CASES.items()]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
