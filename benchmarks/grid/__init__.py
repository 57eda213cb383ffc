"""The monitor on realistic grid signals, beside textbook baselines."""
