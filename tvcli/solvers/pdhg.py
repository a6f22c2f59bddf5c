"""The primal-dual method of Chambolle and Pock (2011), with a filter for its primal step, and dual steps that adapt.

Problem: minimise Σ φᵢ(Hᵢx). The terms are the fit, with H = A, each order of differences, any prior that is given by
its proximal map, and any bounds.

In this form the method is a linearised ADMM. Each term has a split y = Hx with a dual step σ and a multiplier λ,
which `core.splitting` updates, and x takes one step

    x ← x + M⁻¹ Σ σ Hᵀ(y − λ/σ − Hx),        M = Σ σ P

where P is a periodic filter that is at least HᵀH. For differences it is exact. For A it is a multiple of the spectrum
that one random probe shows, and that multiple rises whenever a step proves it too small. So an iteration takes one
product with A and one with Aᵀ, and needs no norm. From time to time each σ moves towards the ratio of how far its λ
and x have moved, which balances the two halves of the method's bound on its error.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Shape, energy, norm
from tvcli.core.fidelities import L1, L2, Pointwise
from tvcli.core.operators.differences import differences, laplacian_spectrum
from tvcli.core.operators.fft import irfftn, rfftn
from tvcli.core.operators.linear import probe
from tvcli.core.priors.by_prox import ByProx
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.splitting import Steps, split_data, split_differences
from tvcli.solvers.driver import Iterate, Parameters

# These were chosen on the problems of benchmarks/problems.py.

_OVER_RELAXED = Steps(gamma=0.8, relax=1.0)
# For a denoiser, as `ByProx` says.
_PLAIN = Steps(gamma=1.0, relax=0.0)
# In units of one over the contrast: the first σ of differences and of bounds, and the lasting one of a proximal map.
_FIRST_BETA = 9.0
_BETA_OF_PROX = 30.0
# The fit's first σ, over the geometric mean of that and of its own curvature.
_FIRST_SHARE = 0.25
# The share of the data's deviation that is taken for the error of an L1 fit.
_L1_ERROR = 0.05
# A σ aims at this multiple of the ratio: that of the fit, and the others.
_FIT_FACTOR = 0.9
_PRIOR_FACTOR = 1.6
# The σ are first tuned at this iteration, and then whenever the count has grown by this factor and by as many.
_FIRST_TUNING = 4
_TUNING_GROWTH = 1.3
# A σ goes this power of the way to its aim, by a factor between these. One that is too large feigns convergence.
_DAMPING = 0.6
_GROWTHS = (0.1, 2.0)
# In all, it stays within this factor of the first.
_WIDEST_RANGE = 1e5
# In frequencies, the smoothing of the probe's spectrum, and the share of its mean that is added to it.
_SMOOTHING = 0.9
_FLOOR = 0.2


@dataclass(eq=False)
class _Split:
    """One term. `mapped` gives Hx as a new array, `power` is P's spectrum, and a `factor` of 0 keeps σ as it is."""

    mapped: Callable[[Array], Array]
    power: Array | float
    sigma: float
    factor: float
    state: Array = field(init=False)

    def start(self, x: Array, steps: Steps) -> None:
        self.steps, self.state = steps, steps.first_state(self.mapped(x))
        self._multiplier, self._first_sigma = np.zeros_like(self.state), self.sigma

    def tune(self, x: Array, moved: Array | None) -> None:
        """`moved` is the spectrum of the energy of x's move since the last call, if there was one."""
        if not self.factor:
            return
        mapped, before = self.mapped(x), self._multiplier
        self._multiplier = self.sigma * (self.state + self.steps.gamma * mapped)
        if moved is None or not (distance := math.sqrt(np.sum(moved * self.power))):
            return
        aim = self.factor * norm(self._multiplier - before) / distance
        growth = float(np.clip((aim / self.sigma) ** _DAMPING, *_GROWTHS))
        if 1 / _WIDEST_RANGE < growth * self.sigma / self._first_sigma < _WIDEST_RANGE:
            self.steps.rescale(mapped, self.state, growth)
            self.sigma *= growth


# Takes a split's step at x, and adds σ Hᵀ(y − λ/σ) to the last argument.
Pull = Callable[[_Split, Array, Array], None]


def _pull_of_differences(problem: Problem, order: int, split: _Split, x: Array, out: Array) -> None:
    tv = problem.prior
    assert isinstance(tv, TotalVariation)
    split_differences(
        x,
        split.state,
        out,
        order=order,
        threshold=tv.orders[order] / split.sigma,
        penalty=split.sigma,
        steps=split.steps,
        isotropic=tv.isotropic,
        extent=problem.extent,
        scales=tv.scales,
        is_complex=tv.is_complex,
    )


def _pull_of_prox(prox: Callable[[Array, float], Array], split: _Split, x: Array, out: Array) -> None:
    found = prox(split.steps.point(x, split.state), 1 / split.sigma)
    out += split.sigma * split.steps.advance(x.copy(), split.state, found)


def _terms_of_image(problem: Problem, beta: float | None, contrast: float) -> dict[_Split, Pull]:
    prior, terms = problem.prior, dict[_Split, Pull]()
    if isinstance(prior, ByProx):
        # A denoiser's result depends on its step, so that stays.
        terms[_Split(np.copy, 1.0, beta or _BETA_OF_PROX / contrast, 0.0)] = partial(_pull_of_prox, prior.prox)
    else:
        assert isinstance(prior, TotalVariation)
        laplacian = laplacian_spectrum(problem.shape, problem.data.dtype, prior.scales)
        for order, share in prior.orders.items():
            mapped, sigma = partial(differences, order=order, scales=prior.scales), beta or _FIRST_BETA / contrast
            split = _Split(mapped, laplacian**order, share * sigma, 0.0 if beta else _PRIOR_FACTOR)
            terms[split] = partial(_pull_of_differences, problem, order)
    if box := problem.box:
        split = _Split(np.copy, 1.0, _FIRST_BETA / contrast, _PRIOR_FACTOR)
        terms[split] = partial(_pull_of_prox, lambda point, _: box.nearest(point))
    return terms


def _probed_spectrum(problem: Problem, like: Array) -> Array:
    """Return about the size of what AᵀA makes of each frequency."""
    from scipy import ndimage

    operator, shape = problem.operator, problem.shape
    waves = rfftn(probe(like.shape, like.dtype), shape)
    response = operator.adjoint(operator.forward(irfftn(waves / np.abs(waves), shape)))
    power = np.mean(np.abs(rfftn(response, shape)) ** 2, axis=0)
    sizes = np.sqrt(ndimage.gaussian_filter(power, _SMOOTHING, mode=[*["wrap"] * (len(shape) - 1), "mirror"]))
    return np.asarray(sizes + _FLOOR * sizes.mean())


def _curvature(fidelity: Pointwise, data: Array) -> float:
    """Return about the fit's second derivative near the solution."""
    if isinstance(fidelity, L2):
        return fidelity.mu
    scale = _L1_ERROR * data.std() if isinstance(fidelity, L1) else data.mean()
    return fidelity.mu / (float(scale) or 1.0)


def _energies(spectrum: Array, shape: Shape) -> Array:
    """Return each frequency's share of an image's energy, from its half spectrum."""
    energies: Array = (spectrum.real**2 + spectrum.imag**2).sum(axis=0) / math.prod(shape)
    energies[..., 1 : (shape[-1] + 1) // 2] *= 2
    return energies


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    operator, f, fidelity, shape, box = problem.operator, problem.data, problem.fidelity, problem.shape, problem.box
    assert isinstance(fidelity, Pointwise)
    x, contrast = problem.first_iterate(), problem.contrast()
    spectrum, predicted, probed = rfftn(x, shape), operator.forward(x), _probed_spectrum(problem, x)
    curvature, sigma = _curvature(fidelity, f), parameters.get("beta2")
    first = min(_FIRST_SHARE * math.sqrt(curvature * _FIRST_BETA / contrast / probed.mean()), curvature)
    fit = _Split(lambda _: predicted.copy(), probed, sigma or first, 0.0 if sigma else _FIT_FACTOR)
    terms = _terms_of_image(problem, parameters.get("beta"), contrast)
    for split in (fit, *terms):
        split.start(x, _PLAIN if isinstance(problem.prior, ByProx) else _OVER_RELAXED)

    exact = np.asarray(sum(split.sigma * split.power for split in terms), f.dtype)
    due, tuned_at = float(_FIRST_TUNING), None
    for iteration in itertools.count(1):
        if iteration >= due:
            moved = None if tuned_at is None else _energies(spectrum - tuned_at, shape)
            for split in (fit, *terms):
                split.tune(x, moved)
            exact = np.asarray(sum(split.sigma * split.power for split in terms), f.dtype)
            due, tuned_at = _TUNING_GROWTH * iteration + _FIRST_TUNING, spectrum.copy()
        target = split_data(predicted.copy(), fit.state, f, problem.weights, fidelity, fit.sigma, fit.steps)
        pulls = operator.adjoint(fit.sigma * (target - predicted))
        for split, pull in terms.items():
            pull(split, x, pulls)
        step = rfftn(pulls, shape)
        step -= exact * spectrum
        step *= 1 / (exact + fit.sigma * fit.power)
        move = irfftn(step.copy(), shape)
        change, energies = operator.forward(move), _energies(step, shape)
        allowed, needed = float(np.sum(energies * fit.power)), energy(change)
        if needed > allowed > 0:
            others = float(np.sum(energies * exact)) / fit.sigma
            length = (others + allowed) / (others + needed)
            move, step, change = length * move, length * step, length * change
            fit.power = fit.power * (needed / allowed)
        x = x + move
        spectrum += step
        predicted += change
        yield Iterate(box.nearest(x)) if box else Iterate(x, predicted=predicted)
