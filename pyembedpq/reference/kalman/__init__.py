"""The twins of ``csrc/kalman``."""
