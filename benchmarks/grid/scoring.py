"""What the parts of the scorecard share."""

from typing import Any

import pyembedpq as pq
from benchmarks.grid.scenarios import Case


def show(name: str, *cells: object, width: int = 15) -> None:
    """Print one row of a table."""
    print(f"{name:30}" + "".join(f"{cell!s:>{width}}" for cell in cells), flush=True)


def monitor(case: Case, **settings: Any) -> pq.MonitorResult:
    """What a new monitor makes of a case, with the defaults but for `settings`."""
    config = pq.Config(case.rate, channels=case.samples.shape[1], **settings)
    return pq.Monitor(config).process(case.samples)
