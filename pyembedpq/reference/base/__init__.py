"""The twins of ``csrc/base``, and what all twins share."""
