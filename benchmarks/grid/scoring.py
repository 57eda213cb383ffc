"""What the parts of the scorecard share."""

from collections.abc import Sequence

import numpy as np

import pyembedpq as pq
from benchmarks.grid.scenarios import Array, Case

SYSTEMS_HZ = (50, 60)


def show(name: str, *cells: object, width: int = 15) -> None:
    """Print one row of a long table, which the docs only summarise."""
    print(f"{name:30}" + "".join(f"{cell!s:>{width}}" for cell in cells), flush=True)


def rounded(value: float) -> str:
    """To a whole number, or under 10 to a tenth."""
    if np.isinf(value):
        return "never"
    return f"{value:,.0f}" if value >= 9.95 or value == 0 else f"{value:.1f}"


def with_least_bold(values: Sequence[float], cells: Sequence[str]) -> list[str]:
    best = cells[int(np.argmin(values))]
    return [f"**{cell}**" if cell == best else cell for cell in cells]


def nominal_hz_of(case: Case) -> float:
    """That of the nearest system, unless the case names it."""
    return case.truth.get("nominal_hz", round(case.truth["hz"][0], -1))


def monitor(case: Case) -> pq.MonitorResult:
    """What a new monitor with the default settings makes of a case."""
    config = pq.Config(case.rate, nominal_hz_of(case), channels=case.samples.shape[1])
    return pq.Monitor(config).process(case.samples)


def beyond(errors: Array, bound: Array | float) -> Array:
    """Where the errors are larger than the bound, or NaN."""
    return ~(np.abs(errors) <= bound)


def settled_ms(case: Case, is_out: Array, from_s: float | None = None) -> float:
    """From the onset, or `from_s`, until no channel is out again.

    It is infinite if one is out in the last tenth of the samples from then on.
    """
    first = round((case.truth["onset_s"] if from_s is None else from_s) * case.rate)
    late = np.flatnonzero(is_out[first:].reshape(len(is_out) - first, -1).any(axis=1))
    rows = late[-1] + 1 if len(late) else 0
    return 1000 * rows / case.rate if rows <= 0.9 * (len(is_out) - first) else np.inf
