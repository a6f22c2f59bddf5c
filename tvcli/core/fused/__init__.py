"""Compiled loops. Each public function has a readable NumPy twin, marked with `engine.fused_in`."""
