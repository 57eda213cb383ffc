"""Recordings in, results out."""

from pyembedpq.io.reading import read
from pyembedpq.io.recording import Block, Channel, Recording
from pyembedpq.io.spreadsheet import csv_cell

__all__ = ["Block", "Channel", "Recording", "csv_cell", "read"]
