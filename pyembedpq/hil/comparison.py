"""The check: the same samples through host and board, compared bit for bit."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import number
from pyembedpq.errors import ConfigError, LinkError
from pyembedpq.hil.board import Board, Digest
from pyembedpq.hil.host import HostKernel, state_fields
from pyembedpq.hil.mismatch import Mismatch, compare_outputs, compare_states, explained
from pyembedpq.hil.protocol import HOST_BOARD, BoardInfo, unexpected
from pyembedpq.io.recording import Block, Recording
from pyembedpq.kernels.kernel import Kernel


def _times_a_board(board: BoardInfo) -> bool:
    on_host = (board.name, board.cost_unit) == (HOST_BOARD, "nanoseconds")
    return board.cost_unit is not None and not on_host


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
    init_cost : int or None
        What the kernel's ``init`` took. None if the firmware is too old to say.
    call_costs : int array or None
        For each sample, the cost of a call that takes it alone. None unless the check had
        ``block=1`` or ``single_calls=True``.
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
    init_cost: int | None = None
    call_costs: np.ndarray | None = None

    @property
    def passed(self) -> bool:
        """The run ended, no bit differed, and the board's self-test found nothing."""
        return self.complete and not self.mismatches and not self.board.selftest

    @property
    def _counted(self) -> bool:
        """No call is free, so a cost of 0 shows a counter that stood still."""
        moved = self.costs.all() and (self.call_costs is None or self.call_costs.all())
        return bool(self.board.cost_unit and self.samples and moved)

    @property
    def mean_cost(self) -> float | None:
        """Per sample, all channels together. None if the board has no counter that runs."""
        return float(self.costs.sum() / self.samples) if self._counted else None

    @property
    def worst_cost(self) -> float | None:
        """Per sample in the costliest block. A short block counts as if spread over a full one."""
        return float(self.costs.max() / self.rows.max()) if self._counted else None

    @property
    def worst_call(self) -> int | None:
        """The costliest of `call_costs`, if they are known."""
        return int(self.call_costs.max()) if self._counted and self.call_costs is not None else None

    def headroom(
        self, rate: float, clock_hz: float | None = None, *, single_calls: bool = False
    ) -> float | None:
        """The share of its time that the worst call leaves free; negative if it falls behind.

        The calls are the check's blocks, or with `single_calls` those of one sample. `clock_hz`
        defaults to the board's own. An instruction is taken as one cycle, which flatters a real
        core. None if the cost or a clock that it needs is unknown, or if the timing is the host's.
        """
        cost = self.worst_call if single_calls else self.worst_cost
        if cost is None or self._why_no_headroom(clock_hz):
            return None
        per_second = self.board.core_hz if clock_hz is None else clock_hz
        if self.board.cost_unit == "nanoseconds":
            per_second = 1e9
        return 1 - cost * rate / number("clock_hz", per_second, 1, 1e12)

    def _why_no_headroom(self, clock_hz: float | None) -> str | None:
        """The cause and the remedy."""
        if not self.board.cost_unit:
            return "the board has no counter; give its port one, as pq_port_clock()"
        if not _times_a_board(self.board):
            return "sim is timed on this computer; use --target cortex-m4, or a board with --port"
        if not self.samples:
            return "no sample was run; give some"
        if not self._counted:
            return (
                "the board's counter stood still during a call; start the one that pq_port_clock()"
                " reads (on Cortex-M, set DEMCR.TRCENA and DWT_CTRL.CYCCNTENA), or use a finer one"
            )
        if self.board.cost_unit != "nanoseconds" and clock_hz is None and not self.board.core_hz:
            return "the core's clock is unknown; give it with --clock-mhz"
        return None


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
        self.call_costs: np.ndarray | None = None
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
        if digest.state_crc != self.host.state_crc():
            self.compare_state()

    def time_calls(self, blocks: Iterator[Block], progress: Callable[[int], object]) -> None:
        """Begin again, with one sample a call, and compare the state after each request."""
        self.board.start(self.kernel, block=self.board.block, extras=self.host.extras)
        self.host, costs, done = self.board._kernel(), [], 0
        for spent, states_agree in timed_calls(self.board, blocks):
            costs.append(spent)
            done += len(spent)
            if not states_agree:
                self.compare_state(after=done)
            progress(done)
        self.call_costs = np.concatenate(costs)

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

    def compare_state(self, while_idle: bool = False, after: int | None = None) -> None:
        """Once the states differ, reading them again would be slow and would add nothing."""
        if "state" in self.first:
            return
        ours, theirs = self.host.snapshot(), self.board.snapshot()
        if ours != theirs:
            fields = state_fields(self.kernel)
            count, found = compare_states(fields, ours, theirs, after or self.samples)
            assert found, "the twin's fields do not cover the state"
            self._note(count, found, while_idle)

    def _note(self, count: int, found: Mismatch, while_idle: bool) -> None:
        self.mismatches += count
        if found.place not in self.first:
            earlier = next(iter(self.first.values()), None)
            self.first[found.place] = explained(found, self.board.info, while_idle, earlier)

    def report(self, complete: bool) -> Report:
        costs = np.array(self.costs, np.int64)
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
            costs,
            self.board.init_cost,
            costs if self.board.block == 1 else self.call_costs,
        )


def _requests(
    blocks: Iterator[Block], host: HostKernel, size: int
) -> Iterator[tuple[np.ndarray, int]]:
    """The rows of each request, and the gap before them."""
    position = 0
    for first, samples in blocks:
        rows = host.next_rows(samples, first - position)
        gap = first - position if host.adapter.takes_gaps else 0
        position = first + len(rows)
        for at in range(0, len(rows), size):
            yield rows[at : at + size], 0 if at else gap


def timed_calls(board: Board, blocks: Iterator[Block]) -> Iterator[tuple[np.ndarray, bool]]:
    """Run each sample as a call of its own, on a board whose kernel is started.

    For each request, this yields the calls' costs, and whether the board's state is the host's.
    """
    host = board._kernel()
    for rows, gap in _requests(blocks, host, board._timed_rows()):
        costs, state_crc = board._time_calls(rows, gap)
        host.process(rows, gap)
        yield costs, state_crc == host.state_crc()


def check(
    board: Board,
    kernel: Kernel,
    samples: ArrayLike | Recording,
    *,
    block: int = 64,
    extras: bool = False,
    full: bool = False,
    single_calls: bool = False,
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
    single_calls : bool
        Then run the samples again, one a call as from an interrupt, for `Report.call_costs`. This
        is left out after a mismatch, and where the costs would say nothing about a board.
    progress : callable, optional
        Called as ``progress(done, total)`` after each block.

    Raises
    ------
    CheckInterrupted
        If the board resets, hangs or is unplugged.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> monitor = pq.Monitor(pq.Config(rate=6400, nominal_rms=230, channels=3))
    >>> with pq.hil.connect(target="sim") as board:
    ...     report = pq.hil.check(board, monitor, pq.signals.fault())
    >>> report.passed, report.samples, report.mismatches
    (True, 6400, 0)
    """
    board.start(kernel, block=block, extras=extras)
    if board._state_bytes != board._kernel().adapter.state_bytes:
        raise ConfigError(
            f"the board's firmware is built from an earlier pyembedpq ({board.info.version}), whose"
            " state cannot be compared with the host's; flash an image built from this one"
        )
    run = _Run(board, kernel)
    if isinstance(samples, Recording):
        total = samples.length
    else:
        samples = run.host.rows(samples)
        total = len(samples)
    again = single_calls and board.block > 1 and board._timed_rows() and _times_a_board(board.info)

    def blocks() -> Iterator[Block]:
        if isinstance(samples, Recording):
            return samples.blocks()
        return iter([Block(0, np.asarray(samples))])

    def tell(done: int) -> None:
        if progress:
            progress(done, 2 * total if again and total else total)

    try:
        run.compare_state()
        for rows, gap in _requests(blocks(), run.host, board.block):
            run.step(rows, gap, full)
            tell(run.samples)
        run.compare_state(while_idle=True)
        if again and not run.mismatches and run.costs and all(run.costs):
            run.time_calls(blocks(), lambda done: tell(run.samples + done))
    except LinkError as cause:
        error = CheckInterrupted(f"after {run.samples} of {total} samples {cause}")
        error.report = run.report(complete=False)
        raise error from None
    return run.report(complete=True)
