"""Trains the networks in `tvcli/networks/`. See docs/networks.md."""
