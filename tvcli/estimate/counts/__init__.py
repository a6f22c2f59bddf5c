"""What is learnt from measured counts: the detector, the background and the stars."""
