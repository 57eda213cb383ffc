from typing import Any

import numpy as np

def carry_back(matrix: np.ndarray, rows: np.ndarray) -> None: ...

class Stepper:
    def __init__(
        self,
        columns: np.ndarray,
        gain: np.ndarray,
        rows: np.ndarray,
        h: float,
        drift: float,
        devices: list[tuple[Any, ...]],
    ) -> None: ...
    def run(
        self,
        state: np.ndarray,
        first: int,
        angles: np.ndarray,
        measured: np.ndarray,
        device_measured: np.ndarray,
        kept: np.ndarray,
    ) -> None: ...
