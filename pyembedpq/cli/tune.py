"""``pyembedpq tune``: fit the filter to a recording, and write its settings."""

import argparse

import numpy as np

from pyembedpq.analysis.tuning import Tuning, tune
from pyembedpq.cli import estimation, inputs, output
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_input_options(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="F.toml", help="the settings, for --config")
    estimation.add_orders_option(parser)
    add("--no-dc", action="store_true", help="leave the DC term out of the model")
    add("--start-s", type=float, default=0.0, metavar="S", help="where the stretch to fit begins")
    add("--seconds", type=float, metavar="S", help="its length (default: up to 100 cycles)")
    add("--json", action="store_true", help="print the result as JSON")


def _document(tuning: Tuning, path: str) -> dict[str, object]:
    fitted = tuning.fitted
    names = "orders noise_pu process_pu dc_process_pu initial_pu initial_deviation_pu"
    return {
        "schema": 1,
        "config": path,
        "noise_rms": tuning.noise_rms,
        "neg2_log_likelihood": tuning.neg2_log_likelihood,
        "converged": tuning.converged,
        "start_s": tuning.start_s,
        "samples": tuning.samples,
        "frequency_hz": fitted.start_hz,
        **{name: getattr(fitted, name) for name in names.split()},
        "warnings": tuning.warnings,
    }


def _describe(tuning: Tuning, unit: str) -> None:
    fitted = tuning.fitted
    noise = f"{tuning.noise_rms:.4g} {unit}".strip()
    output.say(f"Fitted {tuning.samples:,} samples from {tuning.start_s:g} s.")
    output.say(f"Noise: {noise} RMS, {fitted.noise_pu:.3g} of the peak")
    output.say(f"-2 log-likelihood: {tuning.neg2_log_likelihood:.2f}")
    pairs = np.reshape(np.array(fitted.process_pu), (-1, 2))
    rows = [
        (f"{order:g}", f"{real:.2e}", f"{imag:.2e}")
        for order, (real, imag) in zip(fitted._orders, pairs, strict=True)
    ]
    output.print_table("Process noise a sample, per unit", ("Order", "Real", "Imaginary"), rows)


def run(args: argparse.Namespace) -> int:
    check_outputs(args.output, inputs=files_of(args.file))
    recording = inputs.open_recording(args)
    with output.progress("fitting") as update:
        tuning = tune(
            recording,
            orders=args.orders,
            dc=not args.no_dc,
            nominal_rms=args.nominal_rms,
            start_s=args.start_s,
            seconds=args.seconds,
            progress=lambda step, _: update(step, step + 30),  # the search has no known length
        )
    tuning.save(args.output)
    output.warn(tuning.warnings)
    if args.json:
        output.print_json(_document(tuning, args.output))
    else:
        _describe(tuning, recording.channels[0].unit)
        output.say()
        output.say(f"Wrote {args.output}; give it to analyze, hil or export with --config.")
    return 0 if tuning.converged else 1
