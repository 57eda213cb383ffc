from . import base as base
from . import kalman as kalman
from . import likelihood as likelihood
from . import meter as meter
from . import monitor as monitor
from . import network as network
from . import sim as sim
from . import wavelet as wavelet
