"""What the numerical layers share: images, kernels, light, problems, specs and metrics."""
