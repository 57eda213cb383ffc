from .points import Point as Point
from .suite import GROUPS as GROUPS
from .suite import run as run
