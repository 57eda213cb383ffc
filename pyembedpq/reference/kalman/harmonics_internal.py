"""The constants that the harmonic estimator's parts share, as its internal headers have them.

`harmonics_guard` explains the guard, and its segments, surprises and episodes.
"""

from pyembedpq.reference.base.maths import F32

# The change detector is a CUSUM of squared innovations, and its constants are in units of their
# variance. Each sample adds its square, clipped to CLIP, less DRIFT. One clipped sample cannot
# reach THRESHOLD and two can. On Gaussian noise it trips about once in 10^8 samples. At high rates
# each sample counts for its sample weight, so that a change must last as long.
CUSUM_CLIP = F32(25.0)
CUSUM_DRIFT = F32(5.0)
CUSUM_THRESHOLD = F32(30.0)
# The variance learns from squares with this lower clip. Otherwise it would keep up with a change
# that grows slowly, and hide it.
LEARNING_CLIP = F32(9.0)

# However clean the signal, the noise is taken as at least 0.2 % of the fundamental: 0.002^2.
RELATIVE_VARIANCE_FLOOR = F32(4e-6)
# This floor keeps the variance a normal number when there is no signal at all.
MIN_VARIANCE = F32(1e-24)
# The guard starts when the innovations' variance is this many times its floor. That is an RMS of
# 1 % of the fundamental's peak, which noise at 40 dB stays under.
GUARD_FLOORS = F32(25.0)

GUARD_SEGMENTS = 16
# An episode ends after this many segments with no surprise: a cycle, and some slack.
CALM_SEGMENTS = 18
# One that has run for half a cycle is more than a lone disturbance.
RECURRING_SEGMENTS = 8
# From this age it is a lasting misfit. The DFT is then reported by two cycles after a change.
LASTING_SEGMENTS = 30

# What the last change did to the states. A current's are held: they take no innovation for a cycle.
CLOSED, REOPENED_FUNDAMENTAL, REOPENED_ALL, HELD = range(4)
# What is reported as the fundamental. EARLIER is its amplitude from before a small change.
REPORT_STATES, REPORT_MEAN, REPORT_DFT, REPORT_EARLIER = range(4)
# The mean of the states: not kept; in its first cycle; known.
MEAN_OFF, MEAN_BEGUN, MEAN_KNOWN = range(3)


def variance_floor(amplitude_squared: F32) -> F32:
    return RELATIVE_VARIANCE_FLOOR * amplitude_squared + MIN_VARIANCE
