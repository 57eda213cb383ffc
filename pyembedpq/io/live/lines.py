"""The lines that a microcontroller prints, as a recording that is read while it is made."""

import codecs
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.formats.text.parser import Chunk, Parser
from pyembedpq.io.live.first_lines import NOISE, StreamLayout, find_stream_layout
from pyembedpq.io.live.mending import Mender
from pyembedpq.io.live.sources import Break, Warn
from pyembedpq.io.overloads import LiveHold
from pyembedpq.io.recording import Block, Channel, Recording
from pyembedpq.io.source import Options
from pyembedpq.io.timing.time_column import NoRateError
from pyembedpq.io.wording import counted, told_apart
from pyembedpq.io.wrapped_counts import rewrapped, true_range, with_true_counts

LONGEST_LINE = 4096
MOST_COLUMNS = 64
_FIRST_TRY_LINES, _TRY_GROWTH = 48, 1.2
_MOST_FIRST_LINES, _MOST_FIRST_LETTERS = 1 << 18, 1 << 23  # held until the layout is known
_LINES_TO_COMPLAIN, _LINES_TO_FORGET = 300, 2000  # of no samples; a layout is then sought anew
_WORD = re.compile(r"[^\W\d]{3}")
_LOST_LINE = "\ufffd"
# A log's colours, and the end of a C string that was sent with the line before.
_DECORATION = re.compile(r"\x1b\[[\d;]{0,20}[mK]|^\0(?=[ -~])", re.MULTILINE)
_REMINDER_S = 60.0
_PACE_S, _LEAST_PACE = 10.0, 0.9  # samples that came in such a time, over those due

FallbackRate = Callable[[], float] | None  # asked for the rate of a source that gives none


def _texts(pieces: Iterable[bytes | Break], encoding: str) -> Iterator[str | Break]:
    """Whole lines, joined by line feeds. One that is too long, or that a break cuts, is lost."""
    decoder, rest = codecs.getincrementaldecoder(encoding)("replace"), ""
    for piece in pieces:
        if isinstance(piece, Break):
            rest = "" if piece.lost_s else rest
            yield piece
            continue
        try:
            text = rest + decoder.decode(piece)
        except UnicodeError:
            raise InputError(f"the stream is not {encoding}; change --encoding") from None
        if not text.isascii():
            text = text.replace("\ufeff", "").encode(errors="replace").decode()
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines, _, rest = text.rpartition("\n")
        if len(rest) > LONGEST_LINE:
            rest = _LOST_LINE
        if "\x1b" in lines or "\0" in lines:
            lines = _DECORATION.sub("", lines)
        if lines := lines.strip("\n"):
            yield lines


def _is_message(line: str) -> bool:
    """Words that a program meant to print, which stand for no sample."""
    return bool(_WORD.search(line)) and not NOISE.search(line)


class LineStream:
    """Reads `pieces` until their layout and rate are known. `recording` then has every column.

    If the pieces come `live`, it warns when they bring fewer samples than the rate says.
    """

    def __init__(
        self,
        pieces: Iterable[bytes | Break],
        options: Options,
        name: str,
        warn: Warn,
        live: bool,
        fallback_rate: FallbackRate = None,
    ) -> None:
        self._options, self._fallback_rate = options, fallback_rate
        self._name, self._warn, self._is_paced = name, warn, live
        self._texts = _texts(pieces, options.encoding or "utf-8")
        self._held: list[str | Break] = []
        found = self._found = self._first_lines()
        columns = found.source.columns
        if len(columns) > MOST_COLUMNS:
            raise InputError(f"{name} has {len(columns)} channels; send at most {MOST_COLUMNS}")
        self._parser = Parser(found.layout, options.date_order, strict=True)
        head = next(found.source.values(range(len(columns))))
        with np.errstate(all="ignore"):
            self._wraps = {c: own for c, counts in enumerate(head.T) if (own := true_range(counts))}
            notes = with_true_counts(found.source).column_warnings.values()
            self._mender = Mender(found.rate, head, found.clock)
        self._hold = LiveHold(1 / found.rate, len(columns))
        self._over_range: set[int] = set()  # the columns that have had their warning
        self.stretch = self._mender.drift.stretch
        self._lines_done, self._has_rows = 0, False
        self._lost = math.nan  # before the next row, as `Mender.add` counts
        self._bad_lines, self._example, self._warned_at = 0, "", -math.inf
        self._pace_from: tuple[float, int] | None = None
        labels = told_apart([column.name for column in columns])
        channels = tuple(map(Channel, labels, (column.unit for column in columns)))
        of_times = [] if found.clock else found.source.timeline.warnings[:1]
        warnings = tuple(chain(of_times, *notes))
        self.recording = Recording(
            name, found.rate, None, channels, options.nominal_hz, None, warnings, self._blocks
        )

    def _layout(self, lines: list[str], is_all: bool) -> StreamLayout | None:
        try:
            return find_stream_layout(lines, self._options, self._name, is_all)
        except NoRateError:
            if self._fallback_rate is None:
                raise
        self._options = replace(self._options, rate=self._fallback_rate())
        return find_stream_layout(lines, self._options, self._name, is_all)

    def _first_lines(self) -> StreamLayout:
        lines: list[str] = []
        letters, next_try, has_complained = 0, _FIRST_TRY_LINES, False
        for text in self._texts:
            if isinstance(text, Break):
                if text.lost_s:  # the source has started again, and so can the search
                    lines, letters, next_try = [], 0, _FIRST_TRY_LINES
                continue
            added = (line if len(line) <= LONGEST_LINE else _LOST_LINE for line in text.split("\n"))
            lines += filter(str.strip, added)
            letters += len(text)
            is_full = len(lines) > _MOST_FIRST_LINES or letters > _MOST_FIRST_LETTERS
            if len(lines) < next_try and not is_full:
                continue
            if found := self._layout(lines, is_all=False):
                break
            next_try = int(_TRY_GROWTH * len(lines))
            recent = lines[-_LINES_TO_COMPLAIN:]
            is_garbage = sum(bool(NOISE.search(one) or _WORD.search(one)) for one in recent)
            is_lost = is_full or (
                is_garbage > _LINES_TO_COMPLAIN / 2
                and not find_stream_layout(recent, Options(rate=1.0), self._name, False)
            )
            if is_lost and not has_complained:
                has_complained = True
                self._warn(f"{self._no_samples(lines)}; on a serial port, check --baud")
            if is_full or (is_lost and len(lines) > _LINES_TO_FORGET):
                lines, letters, next_try = [], 0, _FIRST_TRY_LINES
        else:
            found = self._layout(lines, is_all=True) if lines else None
        if found is None:
            raise InputError(f"{self._no_samples(lines)}; send a line of numbers for each sample")
        self._held = ["\n".join(lines)]
        return found

    def _no_samples(self, lines: list[str]) -> str:
        example = f" (its last line is {lines[-1][:40]!r})" if lines else ""
        return f"{self._name} has sent no rows of samples{example}"

    def _note_loss(self, rows: float) -> None:
        before = 0 if math.isnan(self._lost) else self._lost
        self._lost = math.copysign(abs(before) + abs(rows), min(before, rows))

    def _note_bad_line(self, line: str) -> None:
        if self._has_rows:  # what comes before is boot text
            self._bad_lines, self._example = self._bad_lines + 1, self._example or line[:40]
            self._note_loss(0 if _is_message(line) else 1)

    def _within_range(self, samples: np.ndarray) -> np.ndarray:
        for column in set(np.nonzero(np.isinf(samples))[1].tolist()) - self._over_range:
            self._over_range.add(column)
            self._warn(
                f"channel {self.recording.channels[column].name} is over range; a peak that is cut"
                " off is held at the end of the range, so its RMS reads low; widen the range"
            )
        return self._hold.held(samples)

    def _rows(self, chunk: Chunk, text: str, first_line: int) -> list[Block]:
        axis, table = self._found.axis, chunk.table
        samples, times = table[:, axis.channels], table[:, axis.place or 0]
        is_row = ~np.isnan(samples).all(axis=1) & (axis.place is None or np.isfinite(times))
        bad = np.flatnonzero(~is_row).tolist()
        lines, lost, start = text.split("\n") if bad else [], np.full(len(table), np.nan), 0
        for stop in [*bad, len(table)]:
            if start < stop:
                lost[start], self._lost, self._has_rows = self._lost, math.nan, True
            if stop < len(table):
                self._note_bad_line(lines[chunk.lines[stop] - first_line])
            start = stop + 1
        if not is_row.any():
            return []
        samples = self._within_range(samples[is_row])
        for column, own in self._wraps.items():
            samples[:, column] = rewrapped(samples[:, column], *own)
        return self._mender.add(samples, times[is_row], lost[is_row])

    def _report_bad_lines(self, at_once: bool = False) -> None:
        if self._bad_lines and (at_once or time.monotonic() - self._warned_at > _REMINDER_S):
            self._warn(
                f"ignored {counted(self._bad_lines, 'line')} with no row of samples, such as"
                f" {self._example!r}; if they should be samples, check --baud and what the sender"
                " prints"
            )
            self._bad_lines, self._example, self._warned_at = 0, "", time.monotonic()

    def _check_pace(self, row: int) -> None:
        now, rate = time.monotonic(), self._found.rate
        since, first = self._pace_from = self._pace_from or (now, row)
        if now - since > _PACE_S:
            self._pace_from = now, row
            if (pace := (row - first) / (now - since)) < _LEAST_PACE * rate:
                self._is_paced = False
                self._warn(
                    f"{pace:.0f} samples come each second, not {rate:g}, so the stream falls behind"
                    " the clock; if it is live, check --rate, and that the link is fast enough"
                )

    def _blocks(self) -> Iterator[Block]:
        self._lost = 0  # so the first rows count only if enough others follow them
        for text in chain((self._held.pop() for _ in range(len(self._held))), self._texts):
            if isinstance(text, Break):
                self._note_loss(-text.lost_s * self._found.rate or 0)
                self._pace_from = None
                continue
            first_line = self._lines_done + 1
            self._lines_done += text.count("\n") + 1
            with np.errstate(all="ignore"):
                chunks = list(self._parser.chunks(text))
                blocks = [block for one in chunks for block in self._rows(one, text, first_line)]
            self._report_bad_lines()
            if blocks and self._is_paced:
                self._check_pace(blocks[-1].first + len(blocks[-1].samples))
            yield from blocks
        yield from self._mender.finish()
        self._report_bad_lines(at_once=True)
