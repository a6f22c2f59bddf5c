"""The registry, the driver, and one module for each algorithm."""
