"""Wire formats: bytes to values and back, with no I/O."""
