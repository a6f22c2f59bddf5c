"""One module for each paper. Its `sections(bench)` runs the experiments from the presets, and yields Markdown."""
