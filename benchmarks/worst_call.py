"""``python -m benchmarks.worst_call`` searches generated signals for the costliest single call."""

import argparse

from pyembedpq import hil
from pyembedpq.hil.host import adapter_of
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.hil.targets import CROSS_TARGETS
from pyembedpq.hil.worst_call import CYCLES, find_worst_calls
from pyembedpq.kernels.registry import make_kernel, preset_names


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.worst_call", description=__doc__)
    add = parser.add_argument
    add("--kernel", choices=preset_names(), default="monitor")
    add("--target", choices=CROSS_TARGETS, default="stm32f4", help="(default: stm32f4, as exact)")
    add("--signals", type=int, default=300, help="how many to try (default: 300)")
    add("--cycles", type=float, default=CYCLES, help=f"the length of each (default: {CYCLES})")
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    kernel = make_kernel(args.kernel, DEFAULT_CONFIG)
    image = hil.build_image(args.target, [adapter_of(kernel).name])
    with hil.connect(target=args.target, image=image, timeout=60) as board:
        found = find_worst_calls(
            board, kernel, DEFAULT_CONFIG, args.signals, args.seed, args.cycles
        )
        print(f"{args.kernel} on {args.target}: init takes {board.init_cost:,} instructions")
    if gap_cost := max(one.gap_cost for one in found):
        print(f"Skipping a gap, with the sample after it, takes up to {gap_cost:,}.")
    print(f"The median signal's worst call takes {found[len(found) // 2].cost:,}. The worst:")
    for cost, sample, scenario, _ in found[:3]:
        print(f"{cost:,} at sample {sample:,} of {scenario}")


if __name__ == "__main__":
    main()
