"""Muon (Jordan et al. 2024): momentum, with each matrix's step made orthogonal."""

import torch

_MOMENTUM, _DECAY = 0.92, 0.04
_POLYNOMIAL = 3.4445, -4.7750, 2.0315


def _orthogonal(matrix):
    """Push the singular values towards 1 by five Newton-Schulz steps, taken on the smaller Gram matrix."""
    if len(matrix) < matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    gram, identity = matrix.T @ matrix, torch.eye(matrix.shape[1])
    factor = identity
    for _ in range(5):
        step = torch.addmm(_POLYNOMIAL[0] * identity + _POLYNOMIAL[1] * gram, gram, gram, alpha=_POLYNOMIAL[2])
        factor, gram = factor @ step, step @ gram @ step
    return matrix @ factor


@torch.no_grad()
def step(weights, momenta, rate):
    for name, weight in weights.items():
        momenta[name].lerp_(weight.grad, 1 - _MOMENTUM)
        direction = _orthogonal(weight.grad.lerp(momenta[name], _MOMENTUM).flatten(0, -2)).reshape(weight.shape)
        # The output is a small correction, so the last layer needs small steps.
        own = rate / 5 if name == "tail" else rate
        weight.mul_(1 - own * _DECAY).sub_(direction, alpha=own)
        weight.grad = None
