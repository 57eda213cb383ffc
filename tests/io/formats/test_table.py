"""The table of formats."""

import subprocess
import sys
import types

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.cli import main
from pyembedpq.io import formats
from pyembedpq.io.source import Column, Source, even_timeline
from tests.io.files import RATE, as_counts, mains, save_comtrade
from tests.support import ROOT


def open_toy(path, options):
    samples = np.frombuffer(formats.other_half(path).read_bytes())[:, None]
    timeline = even_timeline(len(samples), RATE)
    return Source([Column("Va", "V")], lambda columns: iter([samples]), timeline)


def test_a_new_format_is_one_module_and_one_row(tmp_path, monkeypatch, capsys):
    module = types.SimpleNamespace(open_toy=open_toy)
    monkeypatch.setitem(sys.modules, "pyembedpq.io.formats.toy", module)
    row = formats.Format("Toy", "toy:open_toy", (".toy",), (b"TOY1",), pair=(".toy", ".raw"))
    monkeypatch.setattr(formats, "FORMATS", (row, *formats.FORMATS))
    (tmp_path / "a.toy").write_bytes(b"TOY1")
    (tmp_path / "a.raw").write_bytes(mains(np.arange(RATE) / RATE, phases=1).tobytes())
    (tmp_path / "b.bin").write_bytes(bytes(range(32)))

    assert pq.analyze(tmp_path / "a.toy").frequency_hz.median == pytest.approx(50, abs=0.01)
    results = pq.batch.analyze_folder(tmp_path, tmp_path / "events.csv", jobs=1)
    assert [(result.file, result.error) for result in results] == [("a.toy", None)]
    assert main(["meter", str(tmp_path / "a.toy"), "--csv", str(tmp_path / "a.raw")]) == 2
    assert "is the input file" in capsys.readouterr().err
    with pytest.raises(pq.InputError, match="is not text, Toy, COMTRADE"):
        pq.read(tmp_path / "b.bin")
    with pytest.raises(SystemExit):
        main(["analyze", "--help"])
    assert ".toy" in capsys.readouterr().out


def test_only_the_files_own_reader_is_imported(tmp_path):
    path = save_comtrade(tmp_path, as_counts(mains(np.arange(RATE) / RATE)))
    script = f"import sys, pyembedpq; pyembedpq.read({str(path)!r}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    readers = {f"{formats.__name__}.{one.reader.split(':')[0]}" for one in formats.FORMATS}
    assert readers & set(modules) == {"pyembedpq.io.formats.comtrade.reader"}
