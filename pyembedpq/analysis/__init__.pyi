from .monitor.result import Analysis as Analysis
from .monitor.run import analyze as analyze
from .opening import prepare as prepare
