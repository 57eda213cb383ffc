from .opening import prepare as prepare
from .result import Analysis as Analysis
from .run import analyze as analyze
