"""The kernels through a day of dirty supplies, drift, events and outages."""
