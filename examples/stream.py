"""Feed the monitor block by block, as from a live source, and print each event as it ends."""

import numpy as np

import pyembedpq as pq

monitor = pq.Monitor(pq.Config(rate=6400, nominal_hz=50, nominal_rms=230, channels=3))
for block in np.array_split(pq.signals.fault(), 50):
    for event in monitor.process(block).events:
        print(f"{event.type} at {event.start_s:.3f} s: {event.extreme_pu:.2f} pu")
