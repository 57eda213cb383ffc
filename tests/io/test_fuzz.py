"""Seeded mutations of good files: each is read soundly or refused with our own error.

PQ_FUZZ_SECONDS=600 runs each fuzzer for that long instead of a fixed number of cases.
"""

import itertools
import os
import random
import re
import time

import numpy as np
import pytest

import pyembedpq as pq
from tests.io.files import RATE, as_counts, comtrade_parts, mains
from tests.io.formats.test_text import LAYOUTS

pytestmark = pytest.mark.filterwarnings("error")

TOKENS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"4294967295", b"9" * 30, b"1e9"]
TOKENS += [b",", b";", b"\t", b" ", b'"', b"\n", b"\r", b":", b".", b"\0", b"\xff\xfe", b"\xb2"]
TOKENS += ["²٣".encode(), b"time", b"BINARY", b"ASCII", b"99/99/9999", b"--- file type: DAT ---\n"]


def mutated(data, draw):
    for _ in range(draw.choice([1, 1, 2, 5, 30])):
        at = int(len(data) * draw.random() ** draw.choice([1, 4]))
        span = draw.choice([1, 4, 40, 400])
        field = re.compile(rb"[\w.+-]+").search(data, at)
        match draw.randrange(7):
            case 0:
                data = data[:at] + draw.randbytes(min(span, 4)) + data[at + min(span, 4) :]
            case 1:
                data = data[:at] + data[at + span :]
            case 2:
                data = data[:at] + data[at : at + span] * 2 + data[at + span :]
            case 3:
                data = data[:at] + draw.choice(TOKENS) + data[at:]
            case 4 if draw.random() < 0.3:
                data = data[:at]
            case 5 if draw.random() < 0.3:
                data = data.replace(data[at : at + 1] or b",", draw.choice(TOKENS))[:100_000]
            case _ if field:
                data = data[: field.start()] + draw.choice(TOKENS) + data[field.end() :]
    return data


def comtrade_case(folder, draw):
    rates = draw.choice(
        [[(RATE, 200)], [(0, 200)], [(RATE, 90), (50, 99), (1600, 150), (3000, 200)]]
    )
    config, data = comtrade_parts(
        as_counts(mains(np.arange(200) / RATE)),
        file_type=draw.choice(["ASCII", "BINARY", "BINARY32", "FLOAT32"]),
        revision=draw.choice(["", "1999", "2013"]),
        rates=rates,
    )
    parts = [config.encode(), data]
    if draw.random() < 0.2:
        joined = b"--- file type: CFG ---\n%b--- file type: DAT ---\n%b" % tuple(parts)
        (folder / "a.cff").write_bytes(mutated(joined, draw))
        return folder / "a.cff"
    for index in draw.choice([[0], [1], [0, 1]]):
        parts[index] = mutated(parts[index], draw)
    (folder / "a.cfg").write_bytes(parts[0])
    (folder / "a.dat").write_bytes(parts[1])
    return folder / "a.cfg"


def text_case(folder, draw):
    content = draw.choice(list(LAYOUTS.values()))[: draw.choice([60, 300, 3000, 9000])]
    encoding = draw.choice(["utf-8"] * 5 + ["utf-16"])
    (folder / "a.csv").write_bytes(mutated(content.encode(encoding), draw))
    return folder / "a.csv"


def is_read(path, **options):
    try:
        recording = pq.read(path, **options)
    except pq.InputError:
        return False
    assert 0 < recording.rate < np.inf
    rows = free = 0
    for first, samples in recording.blocks():
        assert first >= free
        assert samples.shape[1] == len(recording.channels)
        assert not np.isinf(samples).any()
        rows, free = rows + len(samples), first + len(samples)
    assert rows == recording.length > 0
    return True


@pytest.mark.slow
@pytest.mark.parametrize("case", [comtrade_case, text_case], ids=["comtrade", "text"])
def test_a_mutated_file_is_read_or_refused(tmp_path, case):
    seconds = float(os.environ.get("PQ_FUZZ_SECONDS", 0))
    deadline = time.monotonic() + seconds
    outcomes = []
    for seed in itertools.count() if seconds else range(300):
        draw = random.Random(seed)
        try:
            outcomes.append(is_read(case(tmp_path, draw), rate=draw.choice([None, None, RATE])))
        except Exception as finding:
            finding.add_note(f"seed {seed}; the file is in {tmp_path}")
            raise
        if seconds and time.monotonic() > deadline:
            break
    print(f"{len(outcomes)} cases, {sum(outcomes)} read")
    assert 0.2 < np.mean(outcomes) < 0.95
