"""What the automatic method does before and after its TV solve."""
