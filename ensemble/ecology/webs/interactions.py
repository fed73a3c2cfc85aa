"""Whether a network is mutualistic or trophic. Light to import, for a job's checks."""

import re
from typing import get_args

from ensemble.ecology.webs.network import Network
from ensemble.ecology.webs.rules import Interaction, check_choice
from ensemble.errors import InputError

WEB_OF_LIFE_NAME = re.compile(r"(M|A)_[A-Z]{2}_\d{3}")


def is_mutualistic(network: Network, interaction: Interaction, *, needed: bool) -> bool | None:
    """None if `interaction` is "auto" and the network cannot tell, unless an answer is `needed`."""
    check_choice("interaction", interaction, get_args(Interaction))
    if interaction != "auto":
        return interaction == "mutualistic"
    if not network.bipartite:
        return False
    if named := WEB_OF_LIFE_NAME.match(network.name):
        return named[1] == "M"
    if needed:
        raise InputError(
            f"{network.name or 'The network'} has two guilds, which could be mutualists or "
            'enemies. Set interaction to "mutualistic" or "trophic".'
        )
    return None
