from .csv_writer import csv_cell as csv_cell
from .reading import read as read
from .recording import Block as Block
from .recording import Channel as Channel
from .recording import Recording as Recording
