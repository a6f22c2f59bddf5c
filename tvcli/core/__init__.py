"""Problems, operators, proximal maps, kernels, specs, metrics and fused loops."""
