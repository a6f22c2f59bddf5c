"""What can be learnt from an observed image: noise, impulses, weight and kernel."""
