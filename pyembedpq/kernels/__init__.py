"""One module for each C kernel: its arguments, layouts, outputs and class."""
