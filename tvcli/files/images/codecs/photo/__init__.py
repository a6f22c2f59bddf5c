"""The formats of phones and cameras."""
