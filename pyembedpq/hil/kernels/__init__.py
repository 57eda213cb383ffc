"""The host's half of each adapter: NAME.py describes firmware_sim/kernels/NAME.c as `ADAPTER`."""
