from collections.abc import Callable

import numpy as np

def size(config: bytes) -> int: ...
def init(memory: np.ndarray, config: bytes) -> None: ...
def set_estimate(memory: np.ndarray, state: np.ndarray, root: np.ndarray) -> None: ...
def process(
    memory: np.ndarray,
    f: Callable[[np.ndarray], np.ndarray],
    h: Callable[[np.ndarray], np.ndarray],
    process_root: np.ndarray,
    noise_root: np.ndarray,
    measured: np.ndarray,
    state: np.ndarray,
    deviation: np.ndarray,
    predicted: np.ndarray,
    flags: np.ndarray,
) -> None: ...
