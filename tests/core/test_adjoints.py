"""One adjoint test for every linear operator."""

import inspect
import pkgutil
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvcli.core import operators
from tvcli.core.kernels import Kernel
from tvcli.core.operators.coils import Fourier, Sampling, Sensitivities, encoding_and_data
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import differences, differences_adjoint
from tvcli.core.operators.linear import Composition, LinearOperator
from tvcli.core.operators.partial_fourier import PartialFourier
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar
from tvcli.core.runtime.engine import compiled

DOUBLE = np.dtype(float)


def convolution(random, size, taps, colours=None):
    return replace(Convolution.of(Kernel.of(random.normal(size=taps)), size, DOUBLE), colours=colours)


def partial_fourier(random, size, real):
    return PartialFourier.of(np.ones(size, complex), random.random(size) < 0.5, real).blur


def sensitivities(random, size):
    return Sensitivities(random.normal(size=(2, 3, *size)) + 1j * random.normal(size=(2, 3, *size)))


def coils(random, size, mask_size):
    sampled = np.broadcast_to(random.random(mask_size) < 0.6, size).copy()
    sampled[0] |= not sampled.any()
    return Composition((sensitivities(random, size), encoding_and_data(np.ones((3, *size), complex), sampled)[0]))


def slabs(random, size):
    return SlabBlur(random.random((2, 3, 4)), size, tuple(side + 3 for side in size), DOUBLE)


def gradient(size, order):
    scales = (0.4, 1.0, 1.0)[-len(size) :]
    pair = (partial(function, order=order, scales=scales) for function in (differences, differences_adjoint))
    return SimpleNamespace(input_shape=size, **dict(zip(("forward", "adjoint"), pair, strict=True)))


def haar(size, frame):
    return SimpleNamespace(input_shape=size, forward=frame.analyse, adjoint=frame.synthesise)


# Each case has its number of channels, and builds its operator from a generator and a volume's size.
CASES = {
    "blur": (1, lambda random, size: convolution(random, size[1:], (2, 3))),
    "blur across channels": (3, lambda random, size: convolution(random, size[1:], (3, 3, 2, 3))),
    "blur with colours": (3, lambda random, size: convolution(random, size[1:], (3, 2), random.normal(size=(3, 3)))),
    "blur in depth": (1, lambda random, size: convolution(random, size, (2, 3, 4))),
    "blur by slabs": (2, slabs),
    "k-space of a real image": (1, lambda random, size: partial_fourier(random, size[1:], real=True)),
    "k-space of a complex image": (2, lambda random, size: partial_fourier(random, size[1:], real=False)),
    "sensitivities": (4, lambda random, size: sensitivities(random, size[1:])),
    "Fourier transform": (3, lambda random, size: Fourier(size[1:])),
    "sampling": (3, lambda random, size: Sampling(random.permuted(np.eye(*size[1:], dtype=bool)))),
    "coils at points": (4, lambda random, size: coils(random, size[1:], size[1:])),
    "coils along columns": (4, lambda random, size: coils(random, size[1:], size[2])),
    "coils along rows": (4, lambda random, size: coils(random, size[1:], (size[1], 1))),
    "differences": (2, lambda random, size: gradient(size[1:], 1)),
    "second differences": (2, lambda random, size: gradient(size[1:], 2)),
    "differences in depth": (1, lambda random, size: gradient(size, 1)),
    "second differences in depth": (1, lambda random, size: gradient(size, 2)),
    "orthogonal Haar": (2, lambda random, size: haar(size[1:], OrthogonalHaar(2))),
    "redundant Haar": (2, lambda random, size: haar(size[1:], RedundantHaar(2))),
}


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("name", CASES)
@given(st.tuples(st.integers(1, 5), st.integers(1, 11), st.integers(1, 11)))
def test_an_operator_has_its_adjoint(name, fused, size):
    random, (channels, build) = np.random.default_rng(size), CASES[name]
    with compiled(fused):
        operator = build(random, size)
        x = random.normal(size=(channels, *operator.input_shape))
        mapped = operator.forward(x)
        y = random.normal(size=mapped.shape)
        back = operator.adjoint(y)
    assert back.shape == x.shape
    assert np.vdot(mapped, y) == pytest.approx(np.vdot(x, back))
    if not isinstance(operator, SimpleNamespace):
        assert mapped.shape[1:] == operator.output_shape


def test_every_class_of_operator_has_a_case():
    modules = [import_module(f"{operators.__name__}.{each.name}") for each in pkgutil.iter_modules(operators.__path__)]
    classes = {each for module in modules for _, each in inspect.getmembers(module, inspect.isclass)}
    found = {each for each in classes if hasattr(each, "forward") and hasattr(each, "adjoint")} - {LinearOperator}
    tested = {type(build(np.random.default_rng(0), (2, 4, 4))) for _, build in CASES.values()}
    assert found == tested - {SimpleNamespace}
