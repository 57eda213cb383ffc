"""A 20 kV bus with two feeders, as an ngspice netlist, and what a relay on the first records.

source - bus - breaker - line - (ahead) - line - load, and perhaps a second source
             \\- line - (behind) - line - load
"""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

VOLTS = 20e3 / 3**0.5
EARTHINGS = ("solid", "resistor", "isolated", "coil")
SETTLING_S, SECONDS = 0.14, 0.6  # the first is simulated and thrown away
_STEP_S = 1.25e-4
_COUPLING = 0.4  # between a line's phases, which makes its zero-sequence reactance three times
_OPENING_S = 6e-3  # in which a switch's conductance falls by 18 nepers, as an arc's does


@dataclass(frozen=True)
class Grid:
    """Impedances are in ohms at the power frequency."""

    hz: float
    earthing: str
    source_ohms: float
    x_over_r: float
    line_ohms: float
    share: float  # of each line, up to where a fault is put
    load_amps: float
    power_factor: float
    far_source_ohms: float | None
    far_angle_deg: float
    charging_amps: float  # of an earth fault, if the neutral is isolated
    tuning: float  # the coil's current over that

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.hz

    def series(self, name: str, start: str, end: str, ohms: float, x_over_r: float) -> list[str]:
        """The resistor across the inductor stands for the losses that damp ringing."""
        resistance = ohms / np.hypot(1, x_over_r)
        return [
            f"R{name} {start} m{name} {resistance}",
            f"L{name} m{name} {end} {resistance * x_over_r / self.omega}",
            f"Rd{name} m{name} {end} {100 * ohms}",
        ]

    def line(self, name: str, start: str, end: str, ohms: float) -> list[str]:
        cards = [c for p in "abc" for c in self.series(name + p, start + p, end + p, ohms, 2.5)]
        pairs = ("ab", "bc", "ca")
        return cards + [f"K{name}{p}{q} L{name}{p} L{name}{q} {_COUPLING}" for p, q in pairs]

    def source(self, name: str, bus: str, ohms: float, angle_deg: float, star: str) -> list[str]:
        cards = []
        for k, p in enumerate("abc"):
            wave = f"cos({self.omega}*time+{np.radians(angle_deg - 120 * k)})"
            ramp = f"(1-cos(pi*min(time*{self.hz / 2},1)))/2"
            cards.append(f"B{name}{p} {name}{p} {star} V={VOLTS * 2**0.5}*{ramp}*{wave}")
            cards += self.series(f"z{name}{p}", name + p, bus + p, ohms, self.x_over_r)
        return cards

    def star(self, name: str) -> tuple[str, list[str]]:
        """Loads return through earth only where the neutral is solidly earthed."""
        return ("0", []) if self.earthing == "solid" else (f"n{name}", [f"Rn{name} n{name} 0 1e6"])

    def load(self, name: str, bus: str, amps: float, phases: str = "abc") -> list[str]:
        star, cards = self.star(name)
        tangent = np.tan(np.arccos(self.power_factor))
        for p in phases:
            cards += self.series(name + p, bus + p, star, VOLTS / amps, tangent)
        return cards

    def cards(self, breaker: dict[str, list[tuple[float, float]]]) -> list[str]:
        """`breaker` says when each pole is closed, at both ends of the first feeder."""
        coil_ohms = VOLTS / (self.charging_amps * self.tuning)
        cards = {
            "solid": ["Rn n 0 1e-3"],
            "resistor": [f"Rn n 0 {VOLTS / 400}"],
            "isolated": ["Rn n 0 1e5"],
            "coil": self.series("coil", "n", "0", coil_ohms, 25),
        }[self.earthing]
        cards += self.source("e", "bus", self.source_ohms, 0, "n")
        for feeder, start, place in (("1", "relay", "ahead"), ("2", "bus", "behind")):
            cards += self.line(f"x{feeder}", start, place, self.line_ohms * self.share)
            cards += self.line(
                f"y{feeder}", place, f"end{feeder}", self.line_ohms * (1 - self.share)
            )
            cards += self.load(f"load{feeder}", f"end{feeder}", self.load_amps)
        farads = self.charging_amps / (3 * VOLTS * self.omega)
        for p in "abc":
            cards.append(f"Vi{p} bus{p} ct{p} 0")
            cards += switch(f"cb{p}", f"ct{p}", f"relay{p}", 0.01, breaker[p])
            for node, part in (("bus", 0.7), ("ahead", 0.15), ("behind", 0.15)):
                cards += [
                    f"Rc{node}{p} {node}{p} c{node}{p} 5",
                    f"C{node}{p} c{node}{p} 0 {part * farads}",
                ]
        if self.far_source_ohms:
            star, more = self.star("far")
            cards += more + self.source("f", "far", self.far_source_ohms, self.far_angle_deg, star)
            for p in "abc":
                cards += switch(f"fb{p}", f"far{p}", f"end1{p}", 0.01, breaker[p])
        return cards


ALWAYS = [(-1.0, 9.0)]


def switch(
    name: str, one: str, other: str, ohms: float, closed: list[tuple[float, float]]
) -> list[str]:
    """A resistance in the spans of the record's time, and open between them."""
    if closed == ALWAYS:
        return [f"R{name} {one} {other} {ohms}"]
    points = [(0.0, 0 if closed and closed[0][0] < 0 else -18)]
    for start, stop in np.array(closed).reshape(-1, 2) + SETTLING_S:
        points += [(start - 3e-4, -18), (start, 0)] if start > 0 else []
        points += [(stop, 0), (stop + _OPENING_S, -18)]
    return [
        f"Vg{name} g{name} 0 PWL({' '.join(f'{t:.6f} {level}' for t, level in points)})",
        f"B{name} {one} {other} I=V({one},{other})*exp(V(g{name}))/{ohms}",
    ]


def simulate(cards: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Uneven times from the record's start, and the bus's voltages with the feeder's currents."""
    saved = [f"v(bus{p})" for p in "abc"] + [f"i(vi{p})" for p in "abc"]
    run = [f".save {' '.join(saved)}", ".options method=gear reltol=1e-3 abstol=1e-4 vntol=1e-3"]
    run.append(f".tran {_STEP_S} {SETTLING_S + SECONDS} 0 {_STEP_S} uic")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.cir").write_text("\n".join(["case", *cards, *run, ".end", ""]))
        command = ["ngspice", "-b", "-r", "case.raw", "case.cir"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        head, _, data = Path(folder, "case.raw").read_bytes().partition(b"Binary:\n")
    names = [line.split()[1] for line in head.decode().split("Variables:\n")[-1].splitlines()]
    table = np.frombuffer(data).reshape(-1, len(names))
    if table[-1, 0] < SETTLING_S + SECONDS - _STEP_S:
        raise RuntimeError(f"ngspice stopped at {table[-1, 0]:.3f} s")
    return table[:, 0] - SETTLING_S, table[:, [names.index(name) for name in saved]]
