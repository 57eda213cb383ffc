"""What the kernels cost on emulated cores, in more cases than ``pyembedpq footprint`` prints."""
