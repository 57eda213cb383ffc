"""The CSV writer."""

import gzip

import numpy as np
import pytest

from pyembedpq import network
from pyembedpq.io import csv_cell
from pyembedpq.io.csv_writer import write_csv
from pyembedpq.io.table import Field, Table


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_a_formula_is_written_as_text(name):
    assert csv_cell(name).startswith("'")
    assert csv_cell("Va=1") == "Va=1"


def test_one_table_gives_the_same_values_as_csv_and_as_text(tmp_path):
    table = Table("", [Field("=name"), Field("pu", ".2f")], [["-a,\u03a9", -0.5], ["b", None]])
    write_csv(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_bytes() == "'=name,pu\n\"'-a,\u03a9\",-0.50\nb,\n".encode()
    assert table.text_rows() == [["-a,\u03a9", "-0.50"], ["b", "-"]]


@pytest.mark.parametrize(("name", "unpack"), [("w.csv", bytes), ("w.csv.gz", gzip.decompress)])
def test_waveforms_are_written_as_their_name_says(tmp_path, name, unpack):
    network.write_waveforms(tmp_path / name, network.Waveforms([0.5], ("V1", "V2"), [[-1, np.nan]]))
    assert unpack((tmp_path / name).read_bytes()) == b"time_s,V1,V2\n0.500000000,-1.000000,nan\n"
