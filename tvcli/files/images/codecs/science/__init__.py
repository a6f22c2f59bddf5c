"""The formats of microscopes, telescopes and scanners."""
