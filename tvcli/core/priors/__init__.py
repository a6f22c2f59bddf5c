"""Priors on the image, each with its proximal map."""
