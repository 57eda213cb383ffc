"""Records made of steady stages, whose phasors come from the textbook's sequence networks."""

import numpy as np

import pyembedpq as pq

A = np.exp(2j * np.pi / 3)
SOUND = np.array([1, A * A, A])
LOAD = SOUND * np.exp(-0.4j)
OFF = np.zeros(3)
TYPES = ("AG", "BG", "CG", "AB", "BC", "AC", "ABG", "BCG", "ACG", "ABC")


def faulted(kind, source=0.04j, line=0.01 + 0.04j):
    """Per-unit voltages and currents at the bus, from the fault's own three equations."""
    coupled = np.eye(3) + 1 / 3  # so the zero-sequence impedance is twice the positive
    loop, places = (source + line) * coupled, ["ABC".index(p) for p in kind.removesuffix("G")]
    paths = np.eye(3)[:, places]
    if "G" not in kind:
        paths = paths[:, 1:] - paths[:, :1]
    amps = paths @ np.linalg.solve(paths.T @ loop @ paths, paths.T @ SOUND)
    return SOUND - source * coupled @ amps, LOAD + amps


def waves(stages, rate=3200, hz=50.0, seconds=0.6, angle_deg=0.0, seed=0):
    """`stages` are (start, phasors), where a phasor may be a function of the time since."""
    time_s = np.arange(round(seconds * rate)) / rate
    phasors = np.zeros((len(time_s), len(stages[0][1])), complex)
    for start, values in stages:
        later = time_s >= start
        phasors[later] = values(time_s[later, None] - start) if callable(values) else values
    turning = np.exp(1j * (2 * np.pi * hz * time_s + np.radians(angle_deg)))
    noise = np.random.default_rng(seed).normal(0, 1e-3, phasors.shape)
    return 2**0.5 * (phasors * turning[:, None]).real + noise


def named(samples, names="UA UB UC IA IB IC"):
    """At 60 V, and 2 A of load."""
    pairs = zip(names.split(), samples.T, strict=True)
    return {name: wave * (60 if name[0] == "U" else 2) for name, wave in pairs}


def analysed(*stages, take="UI", rate=3200, **how):
    """A sound start, and then `stages` of (start, voltages, currents)."""
    stages = [(0, SOUND, LOAD), *stages]
    parts = [waves([(one[0], one[at]) for one in stages], rate, seed=at, **how) for at in (1, 2)]
    columns = named(np.hstack(parts))
    return pq.analyze({name: wave for name, wave in columns.items() if name[0] in take}, rate)


def phases(analysis):
    return [fault.phases for fault in analysis.faults]
