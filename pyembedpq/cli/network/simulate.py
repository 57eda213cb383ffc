"""``pyembedpq network simulate``."""

import argparse
from pathlib import Path

from pyembedpq import network
from pyembedpq.cli.help_text import describe
from pyembedpq.cli.network import case_options
from pyembedpq.cli.output import say
from pyembedpq.errors import ConfigError
from pyembedpq.io.files import check_outputs, write_error
from pyembedpq.io.formats.comtrade.writer import write_recording
from pyembedpq.network.three_phase.components import FAULT_TYPES


def _fault(text: str) -> tuple[int, float]:
    bus, colon, reactance = text.partition(":")
    try:
        return int(bus), float(reactance) if colon else network.Fault.x_pu
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not BUS:X_PU, such as 4:0.1") from None


def _buses(text: str) -> list[int]:
    try:
        return [int(bus) for bus in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not bus numbers, such as 1,5,6") from None


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Simulate a fault or a load step in a network, and write what noisy meters would record, to"
        " try `network estimate` on.",
        {
            "An earth fault, as a COMTRADE record of each metered bus": (
                "network simulate --fault 15:0.1 --phases AG --meters 1,12,18 -o made"
            ),
            "A balanced fault, as one table of one phase": (
                "network simulate --fault 4:0.1 -o measured.csv"
            ),
        },
    )
    add, event = parser.add_argument, parser.add_mutually_exclusive_group()
    event.add_argument("--fault", type=_fault, metavar="BUS:X_PU", help="in cycles 13 to 17 of 24")
    event.add_argument("--load", type=int, metavar="BUS", help="step its load to 3, 6 and 3 times")
    add(
        "--phases",
        type=str.upper,
        choices=FAULT_TYPES,
        metavar="TYPE",
        help=f"simulate all three phases, with this fault: {', '.join(FAULT_TYPES)}",
    )
    add(
        "--meters",
        type=lambda text: text if text == "paper" else _buses(text),
        default="paper",
        metavar="paper|1,5,6",
        help="the paper's voltages and currents (default), or these buses' voltages",
    )
    add(
        "--hide",
        type=_buses,
        action="extend",
        default=[],
        metavar="BUS",
        help="leave out this bus's voltage",
    )
    add("--noise", type=float, metavar="PU", help="default 0.025, or 0.002 with --phases")
    add("--seed", type=int, default=0, metavar="N", help="of the noise")
    add(
        "-o",
        "--output",
        required=True,
        metavar="MEASURED.csv",
        help="the measurements; with --phases, a folder for the records",
    )
    add("--truth", metavar="TRUE.csv", help="every bus voltage, without noise")


def _noise(args: argparse.Namespace) -> dict[str, float]:
    return {} if args.noise is None else {"noise_pu": args.noise}


def _one_phase(args: argparse.Namespace) -> network.Waveforms:
    if args.zero_sequence:
        raise ConfigError("--zero-sequence is for three phases; add --phases, such as --phases AG")
    check_outputs(args.output, args.truth, inputs=case_options.input_files(args))
    case = case_options.case_of(args)
    event: network.Fault | network.LoadStep | None = None
    if args.fault:
        event = network.Fault(*args.fault)
    elif args.load is not None:
        event = network.LoadStep(args.load)
    simulation = network.simulate(case, event)
    measured = simulation.measure(args.meters, hide=args.hide, seed=args.seed, **_noise(args))
    network.write_waveforms(args.output, measured)
    say(f"{args.output}: {len(measured.time_s)} samples of {len(measured.columns)} meters")
    return simulation.truth.select(f"V{bus.bus}" for bus in case.buses)


def _three_phases(args: argparse.Namespace) -> network.Waveforms:
    if not args.fault or args.meters == "paper":
        raise ConfigError("--phases needs a fault and the metered buses; add --fault and --meters")
    paths = {bus: Path(args.output, f"bus{bus}.cfg") for bus in args.meters if bus not in args.hide}
    if not paths:
        raise ConfigError("no meter is left; give more --meters, or --hide fewer")
    pairs = (path.with_suffix(suffix) for path in paths.values() for suffix in (".cfg", ".dat"))
    check_outputs(*pairs, args.truth, inputs=case_options.input_files(args), new_folders=True)
    made = network.simulate_records(
        network.Fault(*args.fault),
        args.phases,
        paths,
        case_options.case_of(args),
        zero_sequence=case_options.zero_sequence_of(args),
        seed=args.seed,
        **_noise(args),
    )
    try:
        Path(args.output).mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise write_error(args.output, cause) from None
    for bus, recording in made.records.items():
        write_recording(paths[bus], recording)
        say(f"{paths[bus]}: {recording.length} samples at {recording.rate:g} Hz")
    return made.truth


def run(args: argparse.Namespace) -> None:
    truth = _three_phases(args) if args.phases else _one_phase(args)
    if args.truth:
        network.write_waveforms(args.truth, truth)
        buses = len(truth.columns) // (3 if args.phases else 1)
        say(f"{args.truth}: the true voltage of {buses} buses")
