"""A seeded part of ``python -m benchmarks.faults``."""

import pytest

from benchmarks.faults.cases import OTHERS, TYPES, VIEWS
from benchmarks.faults.scoring import fault_records, other_records, timing_errors_s
from tests.support import need_tools

pytestmark = pytest.mark.slow


def test_ngspices_faults_get_their_phases_and_times():
    need_tools("ngspice")
    records = list(fault_records(len(TYPES)))
    assert {record.case.kind for record in records} == set(TYPES)
    for record in records:
        for view in VIEWS[:2]:
            faults = record.faults(view)
            assert [f.phases for f in faults] == [record.case.kind] * len(record.case.spans)
            assert all(max(errors) < 0.02 for errors in timing_errors_s(record, faults))


def test_ngspices_other_disturbances_give_no_fault():
    need_tools("ngspice")
    fast_motor = 2030  # which runs up as abruptly as a breaker opens
    for record in (*other_records(len(OTHERS)), *other_records(1, fast_motor)):
        assert [view for view in VIEWS if record.faults(view)] == [], record.case.kind


@pytest.mark.parametrize("seed", [2001, 2025, 2036])
def test_inrush_or_a_motor_that_saturates_the_current_transformers_is_no_fault(seed):
    need_tools("ngspice")
    (record,) = other_records(1, seed)
    assert record.faults("saturating current transformers") == ()
