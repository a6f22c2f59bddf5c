"""From arrays to arrays: settle the settings, build the problem, tile, solve."""
