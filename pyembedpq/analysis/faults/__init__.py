"""Faults, found from the phasors of every set of voltages and currents."""
