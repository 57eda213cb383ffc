"""The check: the same samples through host and board, compared bit for bit."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, number
from pyembedpq.errors import ConfigError, LinkError
from pyembedpq.hil.board import Board, Digest
from pyembedpq.hil.host import HostKernel, state_fields
from pyembedpq.hil.mismatch import Mismatch, compare_outputs, compare_states, explained
from pyembedpq.hil.protocol import BoardInfo, unexpected
from pyembedpq.io.recording import Block, Recording
from pyembedpq.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Report:
    """The result of `check`.

    Attributes
    ----------
    board : BoardInfo
    kernel : str
    complete : bool
        False if the link was lost on the way.
    samples : int
        Rows compared.
    records : int
        Events or reports compared.
    mismatches : int
        Values that differ: in all outputs, and in the state where it first differed.
    first_mismatches : tuple of Mismatch
        The first in the outputs and the first in the state, the earlier one leading.
    retries : int
    state_bytes : int
    rows, costs : int array
        For each block, its samples and what the kernel spent on it, in `board.cost_unit`.
    """

    board: BoardInfo
    kernel: str
    complete: bool
    samples: int
    records: int
    mismatches: int
    first_mismatches: tuple[Mismatch, ...]
    retries: int
    state_bytes: int
    rows: np.ndarray
    costs: np.ndarray

    @property
    def passed(self) -> bool:
        """The run ended, no bit differed, and the board's self-test found nothing."""
        return self.complete and not self.mismatches and not self.board.selftest

    @property
    def mean_cost(self) -> float | None:
        """Per sample, all channels together. None if the board has no clock."""
        known = self.board.cost_unit and self.samples
        return float(self.costs.sum() / self.samples) if known else None

    @property
    def worst_cost(self) -> float | None:
        """Per sample in the costliest block. A short block counts as if spread over a full one."""
        known = self.board.cost_unit and self.samples
        return float(self.costs.max() / self.rows.max()) if known else None

    def headroom(self, rate: float, clock_hz: float | None = None) -> float | None:
        """The share of the core left free in the worst block; negative if it falls behind.

        `clock_hz` defaults to the board's own. An instruction is taken as one cycle, which flatters
        a real core. None if the cost, or a clock that it needs, is unknown.
        """
        per_second = 1e9 if self.board.cost_unit == "nanoseconds" else clock_hz
        if per_second is None:
            per_second = self.board.core_hz
        if per_second is None or self.worst_cost is None:
            return None
        return 1 - self.worst_cost * rate / number("clock_hz", per_second, 1, 1e12)


class CheckInterrupted(LinkError):
    """The link was lost during a check. `report` holds the results so far."""

    report: Report


class _Run:
    def __init__(self, board: Board, kernel: Kernel) -> None:
        self.board, self.kernel, self.host = board, kernel, board._kernel()
        self.retries_before = board.retries
        self.samples = self.records = self.mismatches = 0
        self.rows: list[int] = []
        self.costs: list[int] = []
        self.first: dict[str, Mismatch] = {}

    def step(self, samples: np.ndarray, gap: int, full: bool) -> None:
        digest = self.board._step(samples, gap, full)
        if digest is None:
            self.compare_state(while_idle=True)
            digest = self.board._step(samples, gap, full)
        if digest is None:
            raise LinkError("something on the board keeps writing into the kernel's state")
        self._compare_outputs(self.host.process(samples, gap), digest, len(samples))
        self.samples += len(samples)
        self.rows.append(len(samples))
        self.costs.append(digest.cost)
        if digest.state_crc != zlib.crc32(self.host.snapshot()):
            self.compare_state()

    def _compare_outputs(self, packed: bytes, digest: Digest, rows: int) -> None:
        ours = self.host.unpack(packed, rows)
        self.records += sum(len(array) for array in ours.values() if array.dtype.names)
        same_digest = (digest.output_bytes, digest.outputs_crc) == (len(packed), zlib.crc32(packed))
        if same_digest and digest.outputs in (None, packed):
            return
        theirs = self.host.unpack(self.board._outputs(digest), rows)
        span = range(self.samples, self.samples + rows)
        count, found = compare_outputs(self.host.outputs, ours, theirs, span)
        if found is None:
            raise unexpected("a digest that does not fit its outputs")
        self._note(count, found, while_idle=False)

    def compare_state(self, while_idle: bool = False) -> None:
        """Once the states differ, reading them again would be slow and would add nothing."""
        if "state" in self.first:
            return
        ours, theirs = self.host.snapshot(), self.board.snapshot()
        if ours != theirs:
            fields = state_fields(self.kernel)
            count, found = compare_states(fields, ours, theirs, self.samples)
            assert found, "the twin's fields do not cover the state"
            self._note(count, found, while_idle)

    def _note(self, count: int, found: Mismatch, while_idle: bool) -> None:
        self.mismatches += count
        if found.place not in self.first:
            earlier = next(iter(self.first.values()), None)
            self.first[found.place] = explained(found, self.board.info, while_idle, earlier)

    def report(self, complete: bool) -> Report:
        return Report(
            self.board.info,
            self.host.adapter.name,
            complete,
            self.samples,
            self.records,
            self.mismatches,
            tuple(self.first.values()),
            self.board.retries - self.retries_before,
            self.host.adapter.state_bytes,
            np.array(self.rows, np.int64),
            np.array(self.costs, np.int64),
        )


def _requests(
    blocks: Iterator[Block], host: HostKernel, size: int
) -> Iterator[tuple[np.ndarray, int]]:
    """The rows of each request, and the gap before them."""
    position = 0
    for first, samples in blocks:
        rows, _ = as_block(samples, host.adapter.channels)
        gap = first - position if host.adapter.takes_gaps else 0
        position = first + len(rows)
        for at in range(0, len(rows), size):
            yield rows[at : at + size], 0 if at else gap


def check(
    board: Board,
    kernel: Kernel,
    samples: ArrayLike | Recording,
    *,
    block: int = 64,
    extras: bool = False,
    full: bool = False,
    progress: Callable[[int, Any], object] | None = None,
) -> Report:
    """Run a kernel from its initial state on host and board, and compare all that it computes.

    Outputs, events and the state are compared after each block by their CRC-32, and fetched where
    that differs. The first and the last state are compared byte by byte.

    Parameters
    ----------
    board : Board
    kernel : Monitor or another kernel
        Only its configuration is used; the object is left as it is.
    samples : array or Recording
        Of shape (n,) or (n, channels).
    block, extras
        As for `Board.start`.
    full : bool
        Fetch every output, not only its digest. This is several times slower.
    progress : callable, optional
        Called as ``progress(done, total)`` after each block.

    Raises
    ------
    CheckInterrupted
        If the board resets, hangs or is unplugged.
    """
    board.start(kernel, block=block, extras=extras)
    if board._state_bytes != board._kernel().adapter.state_bytes:
        raise ConfigError(
            f"the board's firmware is built from an earlier pyembedpq ({board.info.version}), whose"
            " state cannot be compared with the host's; flash an image built from this one"
        )
    run = _Run(board, kernel)
    if isinstance(samples, Recording):
        blocks, total = samples.blocks(), samples.length
    else:
        rows, _ = as_block(samples, run.host.adapter.channels)
        blocks, total = iter([Block(0, rows)]), len(rows)
    try:
        run.compare_state()
        for rows, gap in _requests(blocks, run.host, board.block):
            run.step(rows, gap, full)
            if progress:
                progress(run.samples, total)
        run.compare_state(while_idle=True)
    except LinkError as cause:
        error = CheckInterrupted(f"after {run.samples} of {total} samples {cause}")
        error.report = run.report(complete=False)
        raise error from None
    return run.report(complete=True)
