"""A recording through the monitor: events, frequency and harmonics."""
