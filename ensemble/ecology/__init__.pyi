from .equilibria import *  # noqa: F403
from .landscapes import *  # noqa: F403
from .series import *  # noqa: F403
from .webs import *  # noqa: F403
