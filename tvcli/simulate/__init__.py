"""Test data: degradations, the phantom and radial k-space."""
