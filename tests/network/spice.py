"""The same network as a SPICE netlist, with the paper's equations A1 to A8 as it prints them.

Only element values, the starting state and the event's times come from the package. Time is in
radians, so that a henry is a per-unit reactance.
"""

import subprocess

import numpy as np

from pyembedpq import network
from pyembedpq.network.circuit import build

TURN = 2 * np.pi
EDGE = 1e-3  # radians that a switch takes


def _series(name, start, end, r, x, current):
    return [
        f"R{name} {start} {name}a {r}",
        f"L{name} {name}a {name}b {x} ic={current}",
        f"Vm{name} {name}b {end} 0",
    ]


def _linear(case, now, stepped_bus):
    circuit = build(case)
    for row, name in enumerate(circuit.names):
        r, x = -circuit.coupling[row, row], circuit.storage[row]
        if row < len(case.branches):
            start, end, r, x, _, tap = case.branches[row]
            yield f"E{name} {name}t 0 V{start} 0 {1 / (tap or 1)}"
            yield f"F{name} V{start} 0 Vm{name} {1 / (tap or 1)}"
            yield from _series(name, f"{name}t", f"V{end}", r or 0.02 * x, x, now[name])
        elif name[0] == "V":
            yield f"C{name} {name} 0 {x} ic={now[name]}"
        elif name[:2] == "IG":
            emf = circuit.sources[row]
            yield f"B{name} {name}e 0 V={abs(emf)}*cos(time+{np.angle(emf)})"
            yield from _series(name, f"{name}e", f"V{name[2:]}", 0.03 / 20, 0.03, now[name])
        elif name == f"IL{stepped_bus}":  # dividing R and L is multiplying the voltage on them
            yield f"B{name} {name}e 0 V=V(V{name[2:]})*V(times)"
            yield f"F{name} V{name[2:]} 0 Vm{name} 1"
            yield from _series(name, f"{name}e", "0", r, x, now[name])
        else:
            yield from _series(name, f"V{name[2:]}", "0", r, x, now[name])


def _nonlinear(case, now):
    flux = np.sign(now["IS5"]) * (abs(now["IS5"]) / 0.3) ** 0.2
    yield from ["Bcore V5 0 I=0.3*pwr(V(flux),5)", f"Cflux flux 0 1 ic={flux}"]
    yield "Bflux 0 flux I=V(V5)-4*0.3*pwr(V(flux),5)"
    radius = np.sqrt(0.005 * now["IF2"] ** 2 / now["PF2"])
    yield from [f"Larc V2 arca 0.5 ic={now['IF2']}", "Varc arca arcb 0", f"Cr r 0 1 ic={radius}"]
    yield "Barc arcb 0 V=0.005*I(Varc)/max(V(r),0.05)^2"
    yield "Br 0 r I=10*I(Varc)^2/max(V(r),0.05)^3-8*V(r)"
    circuit = build(case)
    gate = np.angle(circuit.phasors[circuit.row(6)]) + np.radians(90 - 100)
    yield from _series("tcr", "V6", "valve", 1.0, 0.5, now["IT6"])
    yield f"Bvalve valve 0 I=V(valve)*(V(valve)*sin(time+{gate})>0 ? 1e4 : 1e-4)"


def _event(simulation, event, first):
    if isinstance(event, network.Fault):
        start, end = (TURN * (60 * second - first) for second in simulation.event_s)
        yield f"Von on 0 PWL(0 0 {start} 0 {start + EDGE} 1 {end} 1 {end + EDGE} 0)"
        yield from _series("fault", f"V{event.bus}", "breaker", event.x_pu / 20, event.x_pu, 0)
        yield "Bbreaker breaker 0 I=V(breaker)*exp(24*V(on)-10)"
    else:
        points, size = "0 1", 1
        for cycle, times in ((6.25, 3), (10.5, 6), (14.5, 3), (18.75, 1)):  # Table 4
            at = TURN * (cycle - first)
            points, size = f"{points} {at} {size} {at + EDGE} {times}", times
        yield f"Vtimes times 0 PWL({points})"


def run(simulation, event, folder, first=0, last=24):
    """The simulation, with cycles `first` to `last` replaced by ngspice's voltages and currents."""
    truth, case = simulation.truth, simulation.case
    now = dict(zip(truth.columns, truth.values[512 * first], strict=True))
    linear = build(case).names
    probes = [f"v({name})" if name[0] == "V" else f"i(Vm{name})" for name in linear]
    probes += ["v(flux)", "i(Varc)", "v(arcb)", "i(Vmtcr)"]
    lines = [
        "network",
        ".options abstol=1e-6 vntol=1e-6",
        *_linear(case, now, event.bus if isinstance(event, network.LoadStep) else None),
        *_nonlinear(case, now),
        *_event(simulation, event, first),
        ".save " + " ".join(probes),
        f".tran {TURN / 512} {TURN * (last - first)} 0 {TURN / 1024} uic",
        ".end",
    ]
    (folder / "network.cir").write_text("\n".join(lines) + "\n")
    command = ["ngspice", "-b", "-r", "network.raw", "network.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    header, _, body = (folder / "network.raw").read_bytes().partition(b"Binary:\n")
    saved = [line.split()[1] for line in header.decode().splitlines() if line[:1] == "\t"]
    table = np.frombuffer(body).reshape(-1, len(saved))
    angles = np.arange(1, 512 * (last - first)) * TURN / 512
    assert table[-1, 0] >= angles[-1]
    *states, flux, arc, arc_volts, reactor = (
        np.interp(angles, table[:, 0], table[:, saved.index(probe.lower())]) for probe in probes
    )
    values = truth.values.copy()
    values[512 * first + 1 : 512 * last] = np.transpose(
        [*states, 0.3 * flux**5, arc, arc * arc_volts, reactor]
    )
    waveforms = network.Waveforms(truth.time_s, truth.columns, values)
    return network.Simulation(case, waveforms, simulation.event_s)
