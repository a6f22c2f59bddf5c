"""The noise of an image: its level, its correlation, impulses and JPEG's error."""
