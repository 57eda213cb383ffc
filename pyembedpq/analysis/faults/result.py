"""A fault, as `analyze` gives it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class Phasors(NamedTuple):
    """RMS phasors of one set. The angles of both refer to the same cosine."""

    before: tuple[complex, ...] | None
    during: tuple[complex, ...]


@dataclass(frozen=True)
class Fault:
    """A short circuit or an earth fault. What cannot be known is None.

    Levels are of the fundamental at the height of the fault, one for each channel of the set.

    Attributes
    ----------
    start_s, end_s : float
        It starts at 0 if it is on in the record's first cycle. It has no end if the record, or its
        data, ends first.
    phases : str
        The letters in order, then G for earth: "AG", "BC", "ACG", "ABC".
    opened_s : float
        When the current in the faulted phases stopped.
    voltages, currents : tuple of str
        The channels of the sets that see it best.
    residual_pu : tuple of float
    load_rms, current_rms : tuple of float
        Just before the fault, and in it.
    voltage_phasors, current_phasors : (before, during)
    """

    start_s: float
    end_s: float | None
    phases: str | None
    opened_s: float | None = None
    voltages: tuple[str, ...] | None = None
    residual_pu: tuple[float | None, ...] | None = None
    currents: tuple[str, ...] | None = None
    load_rms: tuple[float, ...] | None = None
    current_rms: tuple[float, ...] | None = None
    voltage_phasors: Phasors | None = field(default=None, repr=False)
    current_phasors: Phasors | None = field(default=None, repr=False)

    def with_unseen_start(self) -> "Fault":
        """As it is given if the record holds nothing from before it."""
        voltages, currents = (
            one and one._replace(before=None)
            for one in (self.voltage_phasors, self.current_phasors)
        )
        return replace(
            self, start_s=0.0, load_rms=None, voltage_phasors=voltages, current_phasors=currents
        )

    def to_dict(self) -> dict[str, Any]:
        """As in ``analyze --json``, which leaves out the phasors."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
            if not name.endswith("_phasors")
        }
