"""What became of each file, as JSON, CSV or HTML."""
