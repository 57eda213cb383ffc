"""A network estimate for the terminal, and as JSON."""

from collections.abc import Iterator

from pyembedpq.io.table import Cell, Field, Table
from pyembedpq.network.estimation import Estimate


def json_document(result: Estimate, path: str) -> dict[str, object]:
    return {
        "schema": 1,
        "source": {"path": path, "samples": len(result.voltages.time_s)},
        "method": result.method,
        "frequency_hz": result.frequency_hz,
        "faulted_bus": result.faulted_bus,
        "candidates": [{"bus": bus, "probability": p} for bus, p in result.candidates.items()],
        "buses": [
            {
                **vars(bus),
                "depth_pu": bus.depth_pu,
                "sags": [
                    {
                        name: getattr(sag, name)
                        for name in ("start_s", "duration_s", "extreme_pu", "onset_s")
                    }
                    for sag in bus.sags
                ],
            }
            for bus in result.buses
        ],
        "warnings": result.warnings,
    }


def bus_table(result: Estimate) -> Table:
    """A bus has one more row for each sag after its first."""
    fields = [Field("Bus"), Field("Metered")]
    fields += [Field(heading, ".3f") for heading in ("Before", "Lowest", "Depth", "+/-")]
    fields += [Field(heading, ".4f") for heading in ("Onset s", "Start s", "Lasts s")]
    rows: list[list[Cell]] = []
    for bus in result.buses:
        levels = bus.before_pu, bus.min_pu, bus.depth_pu, bus.uncertainty_pu
        own: list[Cell] = [bus.bus, "yes" if bus.metered else "", *levels]
        times: list[list[Cell]] = [[sag.onset_s, sag.start_s, sag.duration_s] for sag in bus.sags]
        for seconds in times or [[None, None, None]]:
            rows.append([*own, *seconds])
            own = [""] * len(own)
    return Table(f"RMS voltages in pu, and sags ({result.method})", fields, rows)


def terminal_output(result: Estimate) -> Iterator[str | Table]:
    yield from (bus_table(result), "")
    others = [str(bus) for bus in result.candidates if bus != result.faulted_bus]
    or_else = f", or else at {', '.join(others)}" if others else ""
    event = f"Event at bus {result.faulted_bus}{or_else}."
    yield "No event." if result.faulted_bus is None else event
