import numpy as np

def evaluate(
    samples: np.ndarray, by_state: np.ndarray, noise_variance: float
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """What ``pq_likelihood`` gives. `by_state` has a row for each array of ``pq_linear_model``."""
