"""Which end of each link is the resource."""

import re
from pathlib import Path

from ensemble.errors import InputError
from ensemble.readers.links import Direction, Links
from ensemble.readers.names import is_basal, listing
from ensemble.readers.options import Orientation

Pairs = dict[tuple[int, int], float]
"""The weight of each link, by the positions of its first and second ends."""

_BEES = re.compile(r"(Apis|Bombus|Andrena|Lasioglossum|Xylocopa)\b")


def orient(path: Path, links: Links, pairs: Pairs, orientation: Orientation) -> Pairs:
    """The links from resource to consumer. Records the direction taken, and why, in `links`."""
    if len(pairs) > 2 and all((second, first) in pairs for first, second in pairs):
        pairs = _one_way(path, links, pairs, orientation)
    if orientation != "auto":
        if links.certain and orientation != links.direction:
            links.warnings.append(
                f"The orientation that was set overrules the file: {links.reason}."
            )
        links.direction, links.reason = orientation, "as set"
    elif not links.certain:
        _follow_names(links, pairs)
    if links.direction == "consumer_first":
        pairs = {(second, first): weight for (first, second), weight in pairs.items()}
    if orientation == "auto" and not links.certain:
        _doubt(links, pairs)
    return pairs


def _follow_names(links: Links, pairs: Pairs) -> None:
    """Algae and detritus are not top predators: if they are all at one end, that is the base."""
    firsts, seconds = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    clues: dict[Direction, list[str]] = {
        "resource_first": _basal_names(links, firsts - seconds),
        "consumer_first": _basal_names(links, seconds - firsts),
    }
    if all(clues.values()):
        both = listing(found[0] for found in clues.values())
        links.warnings.append(f"Check the orientation: {both} sound basal, but are at either end.")
    elif any(clues.values()):
        links.direction = max(clues, key=lambda direction: len(clues[direction]))
        links.reason = f"inferred, so that {listing(clues[links.direction], 1)} can be basal"


def _basal_names(links: Links, species: set[int]) -> list[str]:
    return [links.names[k] for k in sorted(species) if is_basal(links.names[k])]


def _doubt(links: Links, pairs: Pairs) -> None:
    """Bees at the base are usually visitors in the wrong place, but may be parasites' hosts."""
    basal = {pair[0] for pair in pairs} - {pair[1] for pair in pairs}
    if bees := [links.names[k] for k in sorted(basal) if _BEES.match(links.names[k])]:
        other = "consumer_first" if links.direction == "resource_first" else "resource_first"
        links.warnings.append(
            f'Bees are basal: {listing(bees, 1)}. For visitors, set orientation to "{other}".'
        )


def _one_way(path: Path, links: Links, pairs: Pairs, orientation: Orientation) -> Pairs:
    """One direction for each link of a network that lists every link both ways."""
    if all(weight * pairs[second, first] < 0 for (first, second), weight in pairs.items()):
        links.direction = "consumer_first"
        links.reason = "assumed, as in a community matrix: a consumer's gain is positive"
        return {pair: weight for pair, weight in pairs.items() if weight > 0}
    guild = _guilds(pairs)
    if guild is None and orientation == "auto":
        raise InputError(
            f"{path} has no directions: every link runs both ways. Set orientation to "
            '"resource_first" if resources are listed before their consumers, or to '
            '"consumer_first" if after.'
        )
    links.certain = False
    if guild is None:
        links.warnings.append("Links have no direction; it was taken from the order of species.")
        return {pair: weight for pair, weight in pairs.items() if pair[0] < pair[1]}
    links.reason = "assumed: the first species listed is a resource"
    links.warnings.append("Links have no direction; the species were split into two guilds.")
    return {pair: weight for pair, weight in pairs.items() if not guild[pair[0]]}


def _guilds(pairs: Pairs) -> dict[int, bool] | None:
    """Two sets with no link inside either, if they exist. Each part's first species is in False."""
    neighbours: dict[int, list[int]] = {}
    for first, second in pairs:
        neighbours.setdefault(first, []).append(second)
    guild: dict[int, bool] = {}
    for start in sorted(neighbours):
        waiting = [] if start in guild else [start]
        guild.setdefault(start, False)
        while waiting:
            species = waiting.pop()
            for other in neighbours[species]:
                if other not in guild:
                    guild[other] = not guild[species]
                    waiting.append(other)
                elif guild[other] == guild[species]:
                    return None
    return guild
