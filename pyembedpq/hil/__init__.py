"""Hardware in the loop: run a kernel on a board, and check that it computes the host's bits."""

from pyembedpq._lazy import lazy_names

__getattr__ = lazy_names(
    __name__,
    {
        "board": "connect Board BoardResult",
        "comparison": "check Report CheckInterrupted",
        "images": "build_image",
        "mismatch": "Mismatch",
        "protocol": "BoardInfo",
        "sizes": "footprint Footprint",
        "targets": "TARGETS",
    },
)
