from . import ecology as ecology
from .campaign.campaign import Campaign as Campaign
from .campaign.job import Output as Output
from .campaign.job import Parameter as Parameter
from .campaign.job import job as job
from .campaign.seeds import generator as generator
from .cube.dataset import open_cube as open_cube
from .cube.status import read_status as read_status
from .cube.verify import verify as verify
from .errors import DamageError as DamageError
from .errors import EnsembleError as EnsembleError
from .errors import InputError as InputError
from .errors import StoppedError as StoppedError
from .readers.networks import read_network as read_network
from .run.api import plan as plan
from .run.api import resume as resume
from .run.api import run as run
from .run.replay import replay as replay

__version__: str
