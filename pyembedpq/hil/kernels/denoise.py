from pyembedpq import denoise
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.reference.denoise import WaveletDenoiser

ADAPTER = Adapter(
    number=21,
    serves=lambda kernel: isinstance(kernel, denoise.WaveletDenoiser),
    presets={"denoise": lambda config: denoise.WaveletDenoiser()},
    outputs=(Output("denoised", "<f4", "sample"), Output("flags", "u1", "sample")),
    twin=lambda kernel: WaveletDenoiser(kernel.levels, taps=kernel._low),
)
