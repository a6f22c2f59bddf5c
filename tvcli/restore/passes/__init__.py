"""The steps of `auto` before and after a solve."""
