"""Realistic grid signals with known truth. Seeded, NumPy only.

Every scenario returns a `Case`: samples of shape (n, channels), the rate, and a dict of truth.
Voltages are per unit RMS (a healthy phase peaks at sqrt 2). Angles refer to a cosine.
"""

from .currents import fault_current, inrush_current
from .frequency import frequency_step, genset, oscillation, ramp
from .harmless import capacitor_switching, healthy, step
from .sags import back_emf, sag, staged_sag, transformer_energising
from .supplies import RATE, SUPPLIES, TURN, Array, Case

__all__ = [
    "RATE",
    "SUPPLIES",
    "TURN",
    "Array",
    "Case",
    "back_emf",
    "capacitor_switching",
    "fault_current",
    "frequency_step",
    "genset",
    "healthy",
    "inrush_current",
    "oscillation",
    "ramp",
    "sag",
    "staged_sag",
    "step",
    "transformer_energising",
]
