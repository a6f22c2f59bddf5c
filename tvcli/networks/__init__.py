"""The small networks of `auto`: what they see, and how they run without PyTorch."""
