"""The agents of a comparison, in a form that can travel to a worker."""

import ast
import contextlib
import copy
import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from types import FunctionType
from typing import Any

import cora_agents
from cora_agents.registry import BUILT_IN, find
from cora_agents.trained.network import Network
from cora_agents.trained.policy import freeze
from cora_train.compare.world_spec import WorldSpec
from cora_train.compare.wrapping import Wrap, read_wrappers, wrap
from cora_train.runner.fingerprint import fingerprint, value_text

_TRIALS_AT_ONCE = 250
# `cora_agents` cannot name an agent that trains, and torch should load only when one is asked for.
_TRAINING_AGENTS = {"ppo-online": "cora_train.rl.online.agent:OnlinePPO"}


@dataclass(frozen=True)
class AgentSpec:
    label: str
    source: Any  # a class, or a trained policy
    keywords: dict[str, Any] = field(default_factory=dict)
    wrappers: tuple[Wrap, ...] = ()  # that a policy is played behind

    def make(self, env: Any, seed: int) -> Any:
        source, keywords = self.source, dict(self.keywords)
        if self._is_external:
            keywords.pop("discrete", None)
            if not isinstance(source, FunctionType) and not hasattr(source, "make_player"):
                with contextlib.suppress(Exception):  # What it remembers must not outlast a trial.
                    source = copy.deepcopy(source)
        return cora_agents.make(source, env, seed, **keywords)

    def world(self, spec: WorldSpec) -> WorldSpec:
        """`spec` with the form of actions that this agent takes."""
        keywords = dict(spec.keywords)
        choices = keywords.pop("discrete", None)
        if hasattr(self.source, "make_player"):  # An SB3 model knows.
            choices = self.source.discrete
        if self._is_external:
            choices = self.keywords.get("discrete", choices)
        if choices and self.is_own:
            keywords["discrete"] = choices
        return replace(spec, keywords=keywords)

    def check(self, spec: WorldSpec) -> None:
        """Raise the error of a wrong keyword or an unfit policy."""
        spec = self.world(spec)
        if self.batched or self._is_external:
            self.make(spec.make(1) if self.batched else wrap(spec.make(), self.wrappers), 0)

    @property
    def _is_external(self) -> bool:
        return not isinstance(self.source, type | Network)

    @property
    def batched(self) -> bool | None:
        """Whether it drives a vector environment; None if its class does not say."""
        if self.wrappers:
            return False
        unsaid = None if isinstance(self.source, type) else not self._is_external
        return getattr(self.source, "batched", unsaid)

    @property
    def trials_at_once(self) -> int:
        return int(getattr(self.source, "trials_at_once", _TRIALS_AT_ONCE if self.batched else 4))

    @property
    def is_own(self) -> bool:
        """Whether it is a user's class, function, object or SB3 model."""
        if isinstance(self.source, type):
            return self.source not in BUILT_IN.values()
        return self._is_external

    @property
    def runs_own_code(self) -> bool:
        """Not so for an SB3 model, which we play ourselves."""
        return self.is_own and (bool(self.wrappers) or not hasattr(self.source, "make_player"))

    @property
    def gets_the_environment(self) -> bool:
        """A user's plain class does. An `Agent` or a policy gets only a view of it."""
        return isinstance(self.source, type) and not issubclass(self.source, cora_agents.Agent)

    @property
    def has_a_setting_named_samples(self) -> bool:
        """Then the attribute is no count of answers, unless the class says it is pretrained."""
        if not isinstance(self.source, type) or getattr(self.source, "track", "") == "pretrained":
            return False
        return "samples" in inspect.signature(self.source).parameters

    @cached_property
    def identity(self) -> str:
        """Changes when the agent does, so that stored results of another agent are not taken."""
        if not isinstance(self.source, type):
            what = f"policy {fingerprint(self.source) if self.is_own else self.source.fingerprint}"
        elif self.is_own:
            what = f"{self.source.__module__}:{self.source.__qualname__} {fingerprint(self.source)}"
        else:
            what = next(name for name, known in BUILT_IN.items() if known is self.source)
        what += f" behind {fingerprint(self.wrappers)}" if self.wrappers else ""
        return what + "".join(f" {k}={value_text(v)}" for k, v in sorted(self.keywords.items()))


def agent_specs(agents: Any) -> list[AgentSpec]:
    """From `"a,b(key=value)"`, a list of agents, or a mapping from labels to agents."""
    chosen = [agent_spec(agent, label) for label, agent in labelled(agents)]
    labels = [each.label for each in chosen]
    if twice := sorted({label for label in labels if labels.count(label) > 1}):
        raise ValueError(f"the agent {twice[0]!r} is given twice")
    return chosen


def labelled(agents: Any) -> list[tuple[str | None, Any]]:
    """Each agent that `agent_specs` takes, after its label if it has one."""
    if isinstance(agents, str):
        agents = split(agents)
    elif not isinstance(agents, Iterable):
        agents = [agents]
    labels = map(str, agents) if isinstance(agents, Mapping) else repeat(None)
    given = agents.values() if isinstance(agents, Mapping) else agents
    if not (pairs := list(zip(labels, given, strict=False))):
        raise ValueError("name at least one agent")
    return list(pairs)


def agent_spec(agent: Any, label: str | None = None) -> AgentSpec:
    """From anything that `cora_agents.make` takes, `"name(key=value)"`, or `(agent, keywords)`."""
    keywords: dict[str, Any] = {}
    if isinstance(agent, tuple):
        agent, keywords = agent
    if label is None:
        name = getattr(agent, "__name__", type(agent).__name__)
        label = str(agent) if isinstance(agent, str | Path) else name
        shown = [f"{k}={value_text(v, str)}" for k, v in keywords.items() if k != "wrappers"]
        label += f"({','.join(shown)})" if shown else ""
    call = re.fullmatch(r"([^()]+)\((.*)\)", agent) if isinstance(agent, str) else None
    if call and not Path(agent).exists():
        agent, keywords = call[1].strip(), parse_keywords(split(call[2])) | keywords
    agent = _TRAINING_AGENTS.get(agent, agent) if isinstance(agent, str) else agent
    if isinstance(source := freeze(find(agent)), type | Network):
        return AgentSpec(label, source, keywords)
    keywords = dict(keywords)
    if "wrappers" not in keywords:
        return AgentSpec(
            label, source, keywords, source.wrappers if hasattr(source, "make_player") else ()
        )
    wrappers, choices = read_wrappers(keywords.pop("wrappers"))
    return AgentSpec(label, source, ({"discrete": choices} if choices else {}) | keywords, wrappers)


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


def split(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts if part.strip()]
