"""Point-spread functions: from the optics, and as they were measured."""
