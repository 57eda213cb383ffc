"""The warning for a tracker that stayed out of lock while there was a signal."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis.damage import true_runs
from pyembedpq.analysis.monitor.result import Envelope
from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.kernels.methods import TRACKERS

LEAST_LOST_CYCLES = 20  # a start holds the frequency for up to six, and a fault's changes for more
LEAST_LIVE_PU = 0.2  # a weaker signal is as good as an interruption, which the events report
JOINT_RANGE = 0.5, 2.0  # in shares of the nominal frequency
RANGE_END_SHARE = 0.03  # a frequency this near an end of the range is taken to have gone beyond it


def _lost_spans(envelope: Envelope) -> np.ndarray:
    """The first and last row of each stretch that is live and has no measured frequency."""
    rms_pu = np.fmax.reduce(envelope.rms_pu[..., 1], axis=1)
    # An interval can be shorter than half a cycle, and then has the RMS of an earlier one.
    latest = np.maximum.accumulate(np.where(np.isnan(rms_pu), 0, np.arange(len(rms_pu))))
    live = (rms_pu[latest] > LEAST_LIVE_PU) & np.isfinite(envelope.waveform).any(axis=(1, 2))
    lost = live & np.isnan(envelope.frequency_hz[:, 0])
    return true_runs(lost) - [0, 1]


def lock_warnings(
    names: Sequence[str], envelope: Envelope, nominal_hz: float, tracker: str
) -> Iterator[str]:
    """One warning if the frequency of these channels was lost for long, with the remedy."""
    spans = _lost_spans(envelope)
    seconds = np.diff(envelope.time_s[spans])[:, 0]
    is_long = seconds * nominal_hz >= LEAST_LOST_CYCLES
    if not is_long.any():
        return
    first, is_default = spans[is_long][0, 0], tracker == TRACKERS[0]
    shares = (1 - FREQUENCY_SPAN, 1 + FREQUENCY_SPAN) if is_default else JOINT_RANGE
    low, high = (share * nominal_hz for share in shares)
    before = envelope.frequency_hz[:first].mean(axis=1)
    last_hz = np.r_[nominal_hz, before[np.isfinite(before)]][-1]
    if low * (1 + RANGE_END_SHARE) < last_hz < high * (1 - RANGE_END_SHARE):
        cause = f"the tracker found no steady fundamental between {low:g} and {high:g} Hz"
    else:
        cause = f"it reached the end of the tracker's range of {low:g} to {high:g} Hz"
    wider = ", or try --tracker joint, which follows half to twice nominal" if is_default else ""
    yield (
        f"the frequency of {', '.join(names)} is not measured for {seconds[is_long].sum():.3g} s,"
        f" first at {envelope.time_s[first]:.3f} s: {cause}. The summaries leave that time out,"
        " and its RMS and events may be wrong. If the frequency there is another, give it with"
        f" --nominal-hz{wider}"
    )
