"""Where one record's event lies, found from the change since the cycle before."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq.analysis.cycle_fit import fit_cycles
from pyembedpq.analysis.damage import true_runs
from pyembedpq.errors import InputError
from pyembedpq.network.three_phase.records import CYCLE, Record

LEAST_EVENT_PU, LEAST_EVENT_OVER_NOISE = 0.003, 6.0
CLEAR_EVENT_PU = 0.03  # an event whose course can be compared with another record's
# An event this share of the largest, and at most so long before it, is taken as its first shot.
SHOT_SHARE, RECLOSE_CYCLES = 0.3, 120
LEAST_NOISE_PU = 1e-4
EDGE_SHARE = 0.1  # an event lasts while the voltages are this share of its height from normal
LARGEST_RISE = 1.15  # a fault never raises all the line voltages, but its end does
FREQUENCY_CYCLES = 12
UNSTEADY_CYCLES = 4  # each of an event's two edges spoils two cycles of comparisons
STEADY_CHANGE = 0.01  # from one cycle to the next, as a share of the voltage
NOISE_QUANTILE = 0.2  # of the steady comparisons
ONSET_ENERGY = 0.02  # the share of the first change that has passed at the onset
MISSING_SHARE = 1 / 8  # of a window, beyond which its phasor is not known


def sliding_phasors(values: np.ndarray, first_step: int = 0) -> np.ndarray:
    """The phasor of the cycle that ends at each row; NaN where that cycle is not all there."""
    turned = values * np.exp(-2j * np.pi / CYCLE * (first_step + np.arange(len(values))))[:, None]

    def window_sums(rows: np.ndarray) -> np.ndarray:
        sums = np.cumsum(rows, axis=0)
        sums[CYCLE:] = sums[CYCLE:] - sums[:-CYCLE]
        return sums

    is_whole = window_sums(np.isfinite(values).astype(int)) == CYCLE
    return np.where(is_whole, window_sums(np.nan_to_num(turned)) * 2 / CYCLE, np.nan)


def _bridged(values: np.ndarray) -> np.ndarray:
    """A short gap takes the samples of the cycle before."""
    values = values.copy()
    for column in values.T:
        for start, stop in true_runs(np.isnan(column)):
            if stop - start <= MISSING_SHARE * CYCLE and start >= CYCLE and stop < len(column):
                column[start:stop] = column[start - CYCLE : stop - CYCLE]
    return values


def waves_at(record: Record, steps: np.ndarray) -> np.ndarray:
    return _bridged(record.at(steps))


def _turn(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return np.angle(np.sum(later * earlier.conj(), axis=-1))


def _norm(phasors: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.sqrt(np.mean(np.abs(phasors) ** 2, axis=1)))


def _steady_share(count: int) -> float:
    """Of so many comparisons of one cycle with the next. In a short record it is very small."""
    return max(1 - UNSTEADY_CYCLES * CYCLE / count, 0)


def _comparable(record: Record, phasors: np.ndarray) -> np.ndarray:
    """From the second cycle on, the steps whose phasors are known, and were a cycle before."""
    known = np.isfinite(phasors[CYCLE:] + phasors[:-CYCLE]).all(axis=1)
    if not known.any():
        raise InputError(f"{record.name} has no two whole cycles in a row; leave it out")
    return known


def _first_cycle_hz(record: Record) -> float:
    """By least squares. The first fit gives the cycle's length for the second."""
    samples = record.samples[np.isfinite(record.samples).all(axis=1).argmax() :]
    hertz = record.hertz
    for _ in range(2):
        hertz = fit_cycles(samples, record.rate, hertz, cycles=1).hz
    return hertz


def tuned(record: Record) -> Record:
    """With its frequency from the usual turn between one steady cycle and the next.

    A short record may have no such pair: its event comes too soon, and leaves little but noise.
    Its first cycle, which is before the event, then gives the frequency.
    """
    for _ in range(2):
        phasors = sliding_phasors(waves_at(record, np.arange(record.steps, dtype=float)))
        known = _comparable(record, phasors)
        later, earlier = phasors[CYCLE:][known], phasors[:-CYCLE][known]
        turns = _turn(later, earlier)
        change = _norm(later - earlier * np.exp(1j * turns)[:, None]) / (_norm(later) + 1e-30)
        steady_share = _steady_share(len(change))
        if not steady_share and change.min() > STEADY_CHANGE:
            return replace(record, hertz=_first_cycle_hz(record))
        usual = np.median(turns[change <= np.quantile(change, steady_share)])
        record = replace(record, hertz=record.hertz * (1 + usual / (2 * math.pi)))
    return record


@dataclass(frozen=True, eq=False)
class Disturbance:
    """Times are the record's steps, and sizes are shares of its voltage."""

    record: Record
    phasors: np.ndarray
    edges: np.ndarray  # the change from the cycle before, which peaks a cycle after each edge
    noise: float  # the usual value of `edges`
    size: float
    onset: int | None  # None if nothing stands clear of the noise
    end: int

    def frequency(self) -> tuple[float, float]:
        """Before the event, and its deviation."""
        last = len(self.phasors) if self.onset is None else self.onset - CYCLE // 8
        known = np.flatnonzero(np.isfinite(self.phasors[:last]).all(axis=1))
        known = known[known > last - FREQUENCY_CYCLES * CYCLE]
        cycles, hertz = (np.ptp(known) if len(known) else 0) / CYCLE, self.record.hertz
        if cycles < 0.5:
            return hertz, 2 * self.noise * hertz / math.pi
        turn = float(_turn(self.phasors[known[-1]], self.phasors[known[0]]))
        hertz_per_rad = hertz / (2 * math.pi * cycles)
        return hertz + turn * hertz_per_rad, self.noise * hertz_per_rad


def _check_starts_before(record: Record, before: np.ndarray, during: np.ndarray) -> None:
    """Compares the positive sequences, which an earth fault's swell leaves alone."""
    if abs(np.mean(during * np.exp(-1j * np.angle(before)))) > LARGEST_RISE * np.abs(before).mean():
        raise InputError(
            f"{record.name} starts during its event, as its voltage rises; give a record with a"
            " whole cycle before the event, or leave it out"
        )


def _onset(repeated: np.ndarray, crossing: int) -> int:
    """From each sample's change since the cycle before, and the step where that became clear."""
    earliest = crossing - CYCLE // 3  # a change is clear by then, at any point on the wave
    energy = np.sum(repeated[earliest : crossing + 1] ** 2, axis=1)
    return earliest + int(np.argmax(np.cumsum(energy) > ONSET_ENERGY * energy.sum()))


def _first_shot(height: np.ndarray, noise: float) -> int:
    """The step of the largest event's height; or of the shot before, if a breaker reclosed on to
    the fault. Which of two like shots is the larger differs from record to record."""
    largest = int(height.argmax())
    least = max(SHOT_SHARE * height[largest], CLEAR_EVENT_PU, LEAST_EVENT_OVER_NOISE * noise)
    earliest = max(largest - RECLOSE_CYCLES * CYCLE, 0)
    if height[largest] <= least:
        return largest
    start = earliest + int(np.argmax(height[earliest:] > least))
    between = np.flatnonzero(height[start:largest] < EDGE_SHARE * height[largest])
    return start + int(height[start : start + between[0]].argmax()) if len(between) else largest


def find(record: Record, within: range | None = None) -> Disturbance:
    """The largest event, from its first shot. `within` limits the steps that are searched."""
    waves = waves_at(record, np.arange(record.steps, dtype=float))
    phasors = sliding_phasors(waves)
    whole = np.isfinite(phasors).all(axis=1)
    first = int(whole.argmax())
    level = max(_norm(phasors[[first]])[0], 0.1 * _norm(phasors).max())
    repeated = np.zeros_like(waves)
    repeated[CYCLE:] = np.nan_to_num(waves[CYCLE:] - waves[:-CYCLE]) / level
    edges = _norm(sliding_phasors(repeated))
    compared = edges[CYCLE:][_comparable(record, phasors)]
    quantile = NOISE_QUANTILE * _steady_share(len(compared))
    noise = max(float(np.quantile(compared, quantile)), LEAST_NOISE_PU)

    # The phase drifts over a long record, so the height leaves out any turn of all the channels.
    aligned = phasors * np.exp(-1j * _turn(phasors, phasors[first]))[:, None]
    height = _norm(aligned - phasors[first]) / level
    sought = True if within is None else np.isin(np.arange(len(height)), within)
    peak = _first_shot(height * sought, noise)
    is_normal = (height < EDGE_SHARE * height[peak]) & whole
    near = np.flatnonzero(is_normal[:peak])
    rising = slice(max((near[-1] if len(near) else first) - CYCLE, first), peak + CYCLE)
    size = float(edges[rising].max())
    if size < max(LEAST_EVENT_PU, LEAST_EVENT_OVER_NOISE * noise):
        return Disturbance(record, phasors, edges, noise, size, None, len(edges))
    _check_starts_before(record, phasors[first], aligned[peak])
    crossing = rising.start + int(np.argmax(edges[rising] > max(EDGE_SHARE * size, 3 * noise)))
    onset = _onset(repeated, crossing)
    end = int(np.flatnonzero(height > EDGE_SHARE * height[peak])[-1])
    return Disturbance(record, phasors, edges, noise, max(size, float(height[peak])), onset, end)
