"""What `tune` found, for the terminal and as JSON."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.analysis.tuning import Tuning
from pyembedpq.io.table import Field, Table


def json_document(tuning: Tuning, path: str) -> dict[str, object]:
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


def terminal_output(tuning: Tuning, unit: str) -> Iterator[str | Table]:
    fitted = tuning.fitted
    noise = f"{tuning.noise_rms:.4g} {unit}".strip()
    yield f"Fitted {tuning.samples:,} samples from {tuning.start_s:g} s."
    yield f"Noise: {noise} RMS, {fitted.noise_pu:.3g} of the peak"
    yield f"-2 log-likelihood: {tuning.neg2_log_likelihood:.2f}"
    pairs = np.reshape(np.array(fitted.process_pu), (-1, 2))
    yield Table(
        "Process noise a sample, per unit",
        [Field("Order"), Field("Real", ".2e"), Field("Imaginary", ".2e")],
        [(f"{order:g}", *pair) for order, pair in zip(fitted._orders, pairs, strict=True)],
    )
