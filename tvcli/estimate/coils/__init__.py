"""What is learnt from the k-space of several coils."""
