import pytest

from benchmarks.soak import soak
from tests.support import need_tools


@pytest.mark.slow
def test_a_short_soak_across_2_to_the_32_samples_keeps_its_accuracy():
    need_tools("cc")
    worst = soak(0.1, first_sample=2**32 - 10**6)
    assert worst.samples > 2**32
    assert worst.onset_error_ms < 0.5
    assert worst.frequency_error_mhz < 5
    assert worst.float64_distance_pu < 2e-4
    assert worst.full_covariance_error < 1e-4
