"""Trains the networks in `tvcli/networks/`. See docs/automatic.md."""
