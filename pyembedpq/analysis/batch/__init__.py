"""A folder of recordings into one table of events, on many cores or on a Dask cluster."""

from pyembedpq.analysis.batch.one_file import FileResult
from pyembedpq.analysis.batch.run import analyze_folder
from pyembedpq.analysis.batch.tables import status_table as status_table  # released here

__all__ = ["FileResult", "analyze_folder"]
