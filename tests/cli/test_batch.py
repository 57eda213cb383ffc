"""``pyembedpq batch``"""

import pytest

from pyembedpq.cli import main
from tests.analysis.test_batch import assert_tables_are_right, fill_archive


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_bad_file_is_listed_and_the_rest_go_on(tmp_path, capsys, jobs):
    archive = fill_archive(tmp_path)
    assert main(["batch", str(archive), "-o", str(archive / "events.csv"), "--jobs", jobs]) == 0
    assert "failed: bad.wav: " in capsys.readouterr().err
    assert_tables_are_right(archive)
