"""The agents of a comparison, in a form that can travel to a worker."""

import ast
import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import cora_agents
from cora_agents._registry import AGENTS, find
from cora_train._own_code import code_hash, send_by_value, value_text

_TRIALS_AT_ONCE = 250


@dataclass(frozen=True)
class Entrant:
    label: str
    source: Any  # a class, or a trained policy
    keywords: dict[str, Any] = field(default_factory=dict)

    def make(self, env: Any, seed: int) -> Any:
        return cora_agents.make(self.source, env, seed, **self.keywords)

    @property
    def batched(self) -> bool | None:
        """Whether it drives a vector environment; None if its class does not say."""
        return getattr(self.source, "batched", None) if isinstance(self.source, type) else True

    @property
    def trials_at_once(self) -> int:
        return int(getattr(self.source, "_trials_at_once", _TRIALS_AT_ONCE if self.batched else 4))

    @property
    def is_own(self) -> bool:
        """Whether it is a user's class."""
        return isinstance(self.source, type) and self.source not in AGENTS.values()

    @cached_property
    def identity(self) -> str:
        """Changes when the agent does, so that stored results of another agent are not taken."""
        if not isinstance(self.source, type):
            what = f"policy {self.source.fingerprint}"
        elif self.is_own:
            what = f"{self.source.__module__}:{self.source.__qualname__} {code_hash(self.source)}"
        else:
            what = next(name for name, known in AGENTS.items() if known is self.source)
        return what + "".join(f" {k}={value_text(v)}" for k, v in sorted(self.keywords.items()))


def entrants(agents: Any) -> list[Entrant]:
    """From `"a,b(key=value)"`, a list of agents, or a mapping from labels to agents."""
    if isinstance(agents, str):
        agents = [part.strip() for part in _split(agents) if part.strip()]
    elif not isinstance(agents, Iterable):
        agents = [agents]
    if isinstance(agents, Mapping):
        chosen = [entrant(agent, str(label)) for label, agent in agents.items()]
    else:
        chosen = [entrant(agent) for agent in agents]
    labels = [each.label for each in chosen]
    if not labels:
        raise ValueError("name at least one agent")
    if twice := sorted({label for label in labels if labels.count(label) > 1}):
        raise ValueError(f"the agent {twice[0]!r} is given twice")
    return chosen


def entrant(agent: Any, label: str | None = None) -> Entrant:
    """From anything that `cora_agents.make` takes, `"name(key=value)"`, or `(agent, keywords)`."""
    keywords: dict[str, Any] = {}
    if isinstance(agent, tuple):
        agent, keywords = agent
    if label is None:
        kind = agent if isinstance(agent, type) else type(agent)
        label = str(agent) if isinstance(agent, str | Path) else kind.__name__
        label += (
            f"({','.join(f'{k}={value_text(v, str)}' for k, v in keywords.items())})"
            if keywords
            else ""
        )
    call = re.fullmatch(r"([^()]+)\((.*)\)", agent) if isinstance(agent, str) else None
    if call and not Path(agent).exists():
        agent, keywords = call[1].strip(), parse_keywords(_split(call[2])) | keywords
    source = find(agent)
    if isinstance(source, type):
        send_by_value(source)
    else:
        from cora_agents._policy import freeze

        source = freeze(source)
    return Entrant(label, source, keywords)


def parse_keywords(pairs: Sequence[str]) -> dict[str, Any]:
    """From `key=value` texts. A value is a Python literal if it can be, and else text."""
    keywords = {}
    for pair in filter(str.strip, pairs):
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ValueError(f"expected key=value, not {pair!r}")
        keywords[key] = {"true": True, "false": False}.get(text.lower(), text)
        with contextlib.suppress(ValueError, SyntaxError):
            keywords[key] = ast.literal_eval(text)
    return keywords


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
