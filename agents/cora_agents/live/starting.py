"""The three ways to an allocator's store: from arrays, from a scenario file, and from its own."""

import os
from typing import Any

from cora_agents.live import saving
from cora_agents.live.account import Account
from cora_agents.live.journal import opening
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.store import Journal
from cora_agents.live.model import Model
from cora_agents.live.settings import Setup
from cora_agents.live.site import Site
from cora_agents.live.tickets import Memory, Store
from cora_gym.core.levels import Levels, parse_levels
from cora_gym.core.outcome import Scale
from cora_gym.logs import open_log
from cora_gym.utils.checks import finite

Arguments = dict[str, Any]  # Those of `Allocator`, by name.


def from_arrays(given: Arguments) -> Store:
    site = Site.of_arrays(given["history_features"], given["coefficients"], given["caps"])
    return _begin(site, parse_levels(given["levels"], len(site.caps)), given)


def from_scenario(given: Arguments) -> Store:
    from cora_gym.logs.scenario import menu_of

    log = open_log(given["path"])
    own = {
        "history_features": log.features,
        "history_complaints": log.complaints,
        "history_ratings": log.ratings,
        "scale": log.scale,
        "complaint_ratings": log.complaint_ratings or None,
        "budget": log.budget if given["budget"] is None else given["budget"],
    }
    if given["silence"] is not None and given["objective"] == "complaint":
        own |= dict.fromkeys(("history_ratings", "scale", "complaint_ratings"))  # It is no rating.
    menu = menu_of(log)
    return _begin(Site.of_log(log), menu if isinstance(menu, Levels) else None, given | own)


def from_file(path: str | os.PathLike[str], journal: str | os.PathLike[str] | None) -> Store:
    database = Database(path)  # It stays open: closing would hide that the buffer is missing.
    if database.is_sqlite():
        if journal is not None:
            raise ValueError(f"{path} is a journal already; leave out `journal`")
        return Journal(database)
    database.close()
    with saving.read(path) as record:
        store = Memory.from_record(record)
    return store if journal is None else opening.start(journal, store)


def _begin(site: Site, levels: Levels | None, given: Arguments) -> Store:
    if given["silence"] is not None and given["journal"] is None:
        raise ValueError("silence needs a journal, which keeps the time of each decision")
    features = finite("history_features", given["history_features"], (-1, len(site.lower)))
    history, scale = {"history_features": features}, _scale(given)
    complaints = given["history_complaints"]
    if scale is not None:
        ratings = finite("history_ratings", given["history_ratings"], (len(features),))
        history["history_ratings"] = scale.check("history_ratings", ratings)
        complaints = scale.is_complaint(ratings) if complaints is None else complaints
    history["history_complaints"] = finite("history_complaints", complaints, (len(features),))
    setup = Setup.of(site, features, levels, given | {"scale": scale})
    account = Account.of(setup, {"holdout": given["holdout"], "pilot": given["pilot"]})
    store = Memory(Model(setup, history), account)
    return store if given["journal"] is None else opening.start(given["journal"], store)


def _scale(given: Arguments) -> Scale | None:
    names = "history_ratings", "scale", "complaint_ratings"
    if len(lacking := [name for name in names if given[name] is None]) == len(names):
        return None
    if lacking:
        raise ValueError(f"ratings need {', '.join(names)}; give {' and '.join(lacking)} too")
    return Scale.of(given["scale"], given["complaint_ratings"])
