"""Everything read from or written to disk: images, kernels, presets, records and k-space."""
