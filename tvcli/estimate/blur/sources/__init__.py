"""Where candidate kernels come from: a scene's edges, the streaks of its lamps, its ink, and formulas."""
