"""From arrays to arrays, in four steps: measure, choose, run, describe. Start reading at `pipeline.py`."""
