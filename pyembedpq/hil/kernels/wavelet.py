from pyembedpq import reference
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.wavelet import WaveletBank

MAX_LEVELS = 12

ADAPTER = Adapter(
    number=4,
    serves=lambda kernel: isinstance(kernel, WaveletBank),
    presets={"wavelet": lambda config: WaveletBank()},
    outputs=(
        Output("approximation", "<f4", "record"),
        *(Output(f"details[{level}]", "<f4", "record") for level in range(MAX_LEVELS)),
    ),
    twin=lambda kernel: reference.WaveletBank(kernel.levels, taps=kernel._low),
)
