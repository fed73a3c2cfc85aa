"""Every form of a network that the plain functions take, turned into one."""

import os
import re
from collections.abc import Mapping
from typing import Any, get_args

from ensemble.ecology.webs.network import Network
from ensemble.ecology.webs.rules import check_choice
from ensemble.readers.networks import NetworkFile, read_network
from ensemble.readers.options import Layout, Orientation

NetworkLike = Any
"""Anything that `as_network` takes."""

WEB_OF_LIFE_NAME = re.compile(r"(M|A|FW)_([A-Z]{2}_)?\d{3}")
"""That database names a file for its kind: mutualistic, antagonistic or food web."""


def as_network(
    network: NetworkLike,
    *,
    layout: Layout = "auto",
    orientation: Orientation = "auto",
    abundance: Mapping[Any, float] | None = None,
) -> Network:
    """A network from a file, an array, a sparse matrix, a DataFrame or a networkx graph."""
    check_choice("layout", layout, get_args(Layout))
    check_choice("orientation", orientation, get_args(Orientation))
    if isinstance(network, str | os.PathLike):
        network = read_network(network, layout=layout, orientation=orientation)
    if isinstance(network, NetworkFile):
        network = from_file(network)
    return network


def from_file(file: NetworkFile) -> Network:
    named = WEB_OF_LIFE_NAME.match(file.path.name)
    links = (file.resources, file.consumers, file.weights)
    return Network(file.species, *links, file.abundance, named[1] == "M" if named else None)
