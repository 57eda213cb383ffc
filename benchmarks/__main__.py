"""``python -m benchmarks [NAME ...]`` runs ``rows()`` of each ``bench_NAME.py``."""

import importlib
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every contender gets one core

names = sys.argv[1:] or sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
print("| Work | Per | Ours, ns | Peer | Peer, ns | Ratio | Target |\n" + "|---" * 7 + "|")
for name in names:
    for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
        peer = ratio = target = ""
        if row.peer_ns is not None:
            peer, ratio = (
                f"{row.peer_ns:,.1f}",
                f"{row.peer_ns / row.ours_ns:,.{2 if row.peer_ns < 2 * row.ours_ns else 1}f}x",
            )
            if row.target_ratio is not None:
                met = row.peer_ns / row.ours_ns >= row.target_ratio
                target = f"{row.target_ratio:g}x, {'met' if met else 'missed'}"
        cells = [row.work, row.unit, f"{row.ours_ns:,.1f}", row.peer, peer, ratio, target]
        print("| " + " | ".join(cells) + " |", flush=True)
