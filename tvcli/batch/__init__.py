"""Inputs become jobs, an executor runs them, and outcomes come back."""
