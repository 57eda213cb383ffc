import numpy as np

def serve() -> None: ...
def describe(number: int, config: bytes) -> tuple[int, int, bool]: ...
def init(number: int, memory: np.ndarray, config: bytes) -> None: ...
def run(
    number: int,
    memory: np.ndarray,
    config: bytes,
    samples: np.ndarray,
    gap: int,
    extras: bool,
    room: np.ndarray,
) -> tuple[int, int]: ...
