from .page import write_report as write_report
from .plotting import figures as figures
