"""A recording's voltages and currents, as the rows of a kernel that takes both."""

from pyembedpq.analysis.meter.pairing import pair
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.hil.host import adapter_of
from pyembedpq.io.recording import Recording, with_channels
from pyembedpq.io.wording import counted
from pyembedpq.kernels.registry import make_kernel


def takes_currents(name: str, config: Config, are_named: bool) -> bool:
    """Whether this kernel's rows go on past the voltages. `are_named` says that the user asks."""
    if name == "adc":  # its calibration says what its frames hold
        return False
    if name == "fixed":
        return are_named or bool(config.currents)
    return adapter_of(make_kernel(name, config)).channels > config.channels


def with_currents(recording: Recording, config: Config | None) -> tuple[Recording, int]:
    """Its voltages, and then the currents that `meter` pairs with them; and how many those are.

    A neutral's is taken only if the user named it, or `config` counts it.
    """
    pairing = pair(recording, config.wiring if config else None)
    voltages, found = pairing.voltages, pairing.currents
    wanted = config.currents if config else None
    if recording.currents_named or wanted == len(voltages) + 1:
        found += pairing.neutral
    if len(pairing.currents) != len(voltages) or wanted not in (None, len(found)):
        raise InputError(
            f"this kernel needs {counted(wanted or len(voltages), 'current')} beside the"
            f" {counted(len(voltages), 'voltage')}; name them with --currents, or give no FILE to"
            " use the test signal"
        )
    return with_channels(recording, [*voltages, *found]), len(found)
