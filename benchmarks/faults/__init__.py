"""Faults, and disturbances that are none, simulated by ngspice."""
