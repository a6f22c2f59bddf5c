"""Threads, memory, and the switch to the compiled loops."""
