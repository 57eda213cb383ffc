"""A simulated board: a supply and a load, through transformers and a scanning 12-bit ADC."""

import numpy as np

NAMES = ["Va", "Vb", "Vc", "Ia", "Ib", "Ic"]
UNITS_A_COUNT = np.array([0.22] * 3 + [0.01] * 3)
GAIN_ERRORS = np.array([1.02, 0.98, 1.0, 0.98, 1.02, 0.985])
BIASES = np.array([2040.3, 2055.0, 2048.8, 2031.5, 2060.1, 2044.4])
STEP_S, LEAD_DEG = 50e-6, 1.5
# Another level and frequency than those calibrated on, and harmonics that carry power.
SITE = {
    "hz": 49.5,
    "volts": 221,
    "amps": 4,
    "voltage_harmonics": {5: (0.04, 10), 7: (0.03, 0)},
    "current_harmonics": {5: (0.3, 100), 7: (0.15, 40)},
    "seed": 1,
}
SITE_RMS = 221 * np.sqrt(1 + 0.04**2 + 0.03**2)
SITE_W = 221 * 4 * (0.5 + 0.04 * 0.3 * np.cos(np.pi / 2) + 0.03 * 0.15 * np.cos(np.radians(40)))


def counts(
    seconds=1.0,
    rate=6400,
    hz=50.0,
    volts=230.0,
    amps=10.0,
    lag_deg=60.0,
    voltage_harmonics=None,
    current_harmonics=None,
    phases_deg=(0, -120, 120),
    current_phases_deg=None,
    turns=range(6),
    step_s=STEP_S,
    lead_deg=LEAD_DEG,
    level=lambda time: 1.0,
    noise=0.7,
    seed=0,
):
    """Counts of shape (n, 6). `turns` gives each channel's place in the scan.

    The current transformers are first-order high-pass filters that lead by `lead_deg` at 50 Hz.
    A harmonic is a share of the fundamental and an angle; `volts` and `amps` are fundamentals.
    """
    random = np.random.default_rng(seed)
    start, columns = random.uniform(0, 1), []
    angles = [*phases_deg, *(current_phases_deg or phases_deg)]
    for c, (angle, turn) in enumerate(zip(angles, turns, strict=True)):
        time = np.arange(round(seconds * rate)) / rate + turn * step_s
        is_current, wave = c >= 3, 0
        orders = {1: (1, -lag_deg * is_current)}
        orders |= (current_harmonics if is_current else voltage_harmonics) or {}
        for order, (share, own_deg) in orders.items():
            corner_hz = 50 * np.tan(np.radians(lead_deg)) * is_current
            phasor = share * np.exp(1j * np.radians(order * angle + own_deg))
            phasor /= 1 - 1j * corner_hz / (order * hz)
            wave = wave + (phasor * np.exp(2j * np.pi * order * hz * (time + start))).real
        columns.append(np.sqrt(2) * (amps if is_current else volts) * wave * level(time))
    exact = np.transpose(columns) / UNITS_A_COUNT * GAIN_ERRORS + BIASES
    return (exact + random.normal(0, noise, exact.shape)).round().clip(0, 4095)


def table(samples, names=NAMES):
    return dict(zip(names, samples.T, strict=True))


def write_csv(path, samples, rate=6400, names=NAMES):
    rows = np.column_stack([np.arange(len(samples)) / rate, samples])
    header = ",".join(["time", *names])
    np.savetxt(path, rows, ["%.9f"] + ["%g"] * len(names), ",", header=header, comments="")
    return str(path)
