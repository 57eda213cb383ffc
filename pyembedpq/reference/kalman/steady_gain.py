"""The twin of ``pq_steady_gain``: the Riccati equation, solved by spectral factorisation.

Let R be 1, S the innovation's variance, and k = K root S, one complex number for each order. The
steady-state filter makes the innovations white, so on the unit circle

    |root S + H (zI - F)^-1 F k|^2 = 1 + the spectrum that the process noise gives.

Both sides have a double pole at each order. Matching them there gives |k|^2 as the sum of that
order's two process variances, and gives k the phase of the "rest": all else inside the bars, at
that pole. The rest depends only weakly on the other gains, so a few rounds of substitution
converge.
"""

from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ONE, TINY, ZERO, flush, flush_all, sqrt, total

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# The gain has converged when a round changes it by under 1e-5. Squares are compared.
ROUND_TOLERANCE_SQUARED = F32(1e-10)
# The defaults take five rounds. Slow convergence shows that the orders are strongly coupled.
MAX_ROUNDS = 24
# Within these bounds on process noise over measurement noise, as deviations, and on the sine of
# half the angle between two poles, nothing here overflows or underflows.
MIN_NOISE_RATIO = F32(1e-9)
MAX_NOISE_RATIO = F32(1.0)
MIN_POLE_SINE = F32(1e-6)

Pair = tuple[F32, F32]


def steady_gain(model: "Harmonics") -> np.ndarray | None:
    """The gain, or None for a model that the method does not suit."""
    solution = _Solution(model)
    return flush_all(solution.k / solution.root_s) if solution.converge() else None


class _Solution:
    def __init__(self, model: "Harmonics") -> None:
        self.dc_index, self.states = 2 * model.order_count, model.states
        self.noise_ratio = model.process_deviation[: model.states] / model.noise_pu
        self.k = np.zeros(model.stride, F32)
        self.k_real, self.k_imag = self.k[: self.dc_index].reshape(-1, 2).T
        # The cosine and sine of half of each order's angle a sample.
        turns = 0.5 * model.orders[: model.order_count] * model.turns_per_sample
        self.cos, self.sin = np.array([maths.sincos(each) for each in turns]).T
        self.root_s, self.real_sum = ONE, ZERO
        self.level = self.slope = ZERO  # F k of the DC term
        self.dc_step = model.rotation_sin[self.dc_index] if model.dc else ZERO
        self.dc_decay = model.rotation_cos[self.dc_index + 1] if model.dc else ZERO

    def converge(self) -> bool:
        for _ in range(MAX_ROUNDS if self._suits() else 0):
            change_squared = size_squared = ZERO
            for i in range(0, self.states, 2):
                self._update_root_s()
                gain = self._order_gain(i // 2) if i < self.dc_index else self._dc_gain()
                if gain is None:
                    return False
                change_squared += total(flush_all(np.array(gain) - self.k[i : i + 2]) ** 2)
                self.k[i : i + 2] = flush_all(np.array(gain))
                size_squared += total(self.k[i : i + 2] ** 2)
            if change_squared <= ROUND_TOLERANCE_SQUARED * size_squared:
                return True
        return False

    def _suits(self) -> bool:
        a, b = np.outer(self.sin, self.cos), np.outer(self.cos, self.sin)
        apart = np.abs(a - b)[~np.eye(len(a), dtype=bool)]
        return bool(
            self.noise_ratio.min() >= MIN_NOISE_RATIO
            and self.noise_ratio.max() <= MAX_NOISE_RATIO
            and (a + b).min() >= MIN_POLE_SINE
            and (apart >= MIN_POLE_SINE).all()
        )

    def _update_root_s(self) -> None:
        """S = R + S H K."""
        self.real_sum = total(self.k_real)
        dc = self.k[self.dc_index] if self.states > self.dc_index else ZERO
        half_sum = 0.5 * (self.real_sum + dc)
        self.root_s = half_sum + sqrt(1 + half_sum * half_sum)

    def _rest_at(self, order: int) -> Pair:
        """A pole at an angle a from this order's, with the gain k, adds -k (1 + j cot(a / 2)) / 4.

        Each order has a mirror image as well.
        """
        c, sine = self.cos[order], self.sin[order]
        cc, ss, sc, cs = c * self.cos, sine * self.sin, sine * self.cos, c * self.sin
        others = np.arange(len(cc)) != order
        direct = np.divide(cc + ss, sc - cs, out=np.zeros_like(cc), where=others)
        image = (cc - ss) / (sc + cs)
        # z - dc_decay, and the DC term's level + dc_step slope / (z - dc_decay).
        away_real, away_imag = (1 - self.dc_decay) - 2 * sine * sine, 2 * sine * c
        scale = self.dc_step * self.slope / (away_real * away_real + away_imag * away_imag)
        dc_real, dc_imag = self.level + scale * away_real, -scale * away_imag
        half_cot = 0.5 * c / sine
        return (
            (self.root_s - 0.5 * self.real_sum)
            + 0.25 * total(self.k_imag * (direct - image))
            + (half_cot * dc_imag - 0.5 * dc_real),
            -0.25 * total(self.k_real * (direct + image)) - (half_cot * dc_real + 0.5 * dc_imag),
        )

    def _order_gain(self, order: int) -> Pair | None:
        q_real, q_imag = self.noise_ratio[2 * order : 2 * order + 2] ** 2
        c, sine = self.cos[order], self.sin[order]
        real, imag = self._rest_at(order)
        length = sqrt(real * real + imag * imag)
        if length < TINY:
            return None
        # Unequal process noise in the two states turns k off the rest, by (q0 - q1) cot(angle) / 4.
        across = flush((q_real - q_imag) * (c * c - sine * sine) / (8 * sine * c * length))
        along_squared = (q_real + q_imag) - across * across
        if along_squared <= 0:
            return None
        along = sqrt(along_squared)
        return (along * real - across * imag) / length, (along * imag + across * real) / length

    def _dc_gain(self) -> Pair | None:
        """The DC term's own block of the Riccati equation.

        The orders enter it only through the rest at z = 1 / dc_decay.
        """
        p, loss, step = self.dc_decay, 1 - self.dc_decay, self.dc_step
        level, slope = self.noise_ratio[self.dc_index :]
        versine, sine = 2 * self.sin * self.sin, 2 * self.sin * self.cos
        terms = self.k_real * (loss - versine) - self.k_imag * sine
        rest = self.root_s / p + total(terms / (loss * loss + 2 * p * versine))
        if rest <= 0:
            return None
        coupling = (self.level + loss * rest) / p
        damping = loss * (1 + p) * coupling / step
        self.slope = flush(
            2 * slope * slope / (damping + sqrt(damping * damping + 4 * slope * slope))
        )
        self.level = sqrt(level * level + step * self.slope * (2 * rest + coupling))
        return self.level - step * self.slope / p, self.slope / p
