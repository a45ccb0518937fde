"""Choosing what to recommend: a budget, and the baseline, the rules or an agent.

Targeting is recommended only where it beats the baseline by more than the uncertainty, and with no
gain that is hindsight. Results are the objective's loss, so lower is better.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from cora_gym.utils.checks import Array
from cora_train.compare.stats import Estimate
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.optimism import Optimism, optimism
from cora_train.evidence.policy_value import PolicyValue, PolicyValues
from cora_train.evidence.verdict import NO_EFFECT
from cora_train.planning.offers import Offers
from cora_train.planning.policies import Policies
from cora_train.planning.result import BASELINE, BOUND, RULES
from cora_train.planning.rules import Rule
from cora_train.planning.sweep import Sweep
from cora_train.planning.target import Curve, Point, narrow
from cora_train.planning.traits import traits_of_features, traits_of_log

_BOUND_ERROR = 0.002  # It is estimated from a sample.
_LEAST_SAVING = 0.02  # Budgets and amounts are searched no more finely than this.
_LEAST_KEPT = 0.05
_LIKE_THE_BEST = 0.5  # With this share of the bound's gain, a policy can count on a check of that.


class Choice(NamedTuple):
    policy: str  # an agent's label, `RULES` or `BASELINE`
    budget: Array
    point: Point


class Table(NamedTuple):
    """Who gets what. The baseline is one rule."""

    rules: list[Rule]
    loss: float  # for several rules, on held-out users
    kept: float  # the share of the bound's gain on the baseline; NaN for the baseline
    spend: Array


@dataclass(frozen=True)
class Advice:
    """A choice, and all that is said of it. The losses are those at its budget."""

    choice: Choice
    reaches: bool  # whether there is a target, and it is met
    promised: bool = True  # False where the gain may all be hindsight
    idle: bool = False  # whether the log rules out an effect
    room: float | None = None  # the bound less its hindsight, if targeting has room to gain
    offers: Offers | None = None  # None in a world with no baseline
    baseline: float = np.nan
    baseline_budget: Array | None = None  # for the same result
    baseline_shares: Array | None = None  # (C,), of the offers on that budget
    table: Table | None = None
    optimism: Optimism | None = None
    check: PolicyValue | None = None
    why_no_check: str | None = None  # a clause
    best_optimism: Optimism | None = None  # that of the best possible score, on any budget
    best_no_overlap: float = np.nan


class Adviser:
    """`agents` are the labels of those in `curves` that could be put to work."""

    def __init__(
        self,
        sweep: Sweep,
        curves: dict[str, Curve],
        agents: list[str],
        evidence: Evidence | None,
        target: float | None,
        usual: Array,
    ) -> None:
        """With no target, or one that is out of reach, the plan is for the `usual` budget."""
        self._sweep, self._curves, self._agents, self._evidence = sweep, curves, agents, evidence
        self._line, self._target, self._usual = sweep.line, target, usual
        self._crossing = None if target is None else curves[BOUND].crossing(target)
        self._optimism, self._check = cache(self._find_optimism), cache(self._find_check)
        self._values = PolicyValues(evidence) if evidence else None

    @cached_property
    def policies(self) -> Policies | None:
        """None where users stay or come together, since a choice then affects other answers."""
        sweep, evidence = self._sweep, self._evidence
        world, problem = sweep.spec.scenario, sweep.spec.make().unwrapped.problem
        if problem.users_stay or problem.places > 1 or world.arrivals:
            return None
        budget = self._line.at(self._crossing[2]) if self._crossing else self._usual
        offers = Offers(world, problem, sweep.objective, evidence, budget)
        offers.add_equal_shares(np.array(list(self._curves["uniform"].points)))
        if evidence:
            traits = traits_of_log(offers.features, evidence.log)
        else:
            seen = np.setdiff1d(range(world._own_features), problem.hidden_features)
            traits = traits_of_features(offers.features, world.feature_names, seen)
        return Policies(offers, traits, budget, sweep.promises)

    def advise(self) -> Advice:
        policies, target = self.policies, self._target
        if idle := self._is_idle():  # Whatever a model of the log gains is noise.
            least = self._line.at(0.0)
            choice = Choice(BASELINE, least, self._point(BASELINE, least))
        else:
            choice = self._cheapest() or self._best_at(self._usual)
        policy, budget, point = choice
        reaches = target is not None and point.loss.value <= target + 1e-9
        if policies is None:
            return Advice(choice, reaches)
        same = budget if policy == BASELINE else None
        if policy != BASELINE and self._line.scale_of(budget) is not None:
            wanted = target if reaches and target is not None else point.loss.value
            scale = policies.baseline_scale(wanted, self._line)
            same = None if scale is None else self._line.at(scale)
        bound, found = self._bound(budget), self._optimism(tuple(budget))
        best = found.held_out if found else bound
        check = self._check(tuple(budget))
        room = best < self._to_beat(policies, budget).low - 1e-6 or (check and check.gain_low > 0)
        return Advice(
            choice,
            reaches,
            promised=policy == BASELINE or not self._all_hindsight(budget),
            idle=idle,
            room=best if room else None,
            offers=policies.offers,
            baseline=policies.mix(budget).loss,
            baseline_budget=same,
            baseline_shares=None if same is None else policies.mix(same).shares[0],
            table=self._table(policies, choice, bound),
            optimism=found,
            check=check,
            why_no_check=self._values.obstacle if self._values else None,
            best_optimism=self._optimism(tuple(self._line.at(1.0))),
            best_no_overlap=policies.of_best_possible().no_overlap,
        )

    def _is_idle(self) -> bool:
        if self._evidence is None or self._evidence.log.truth == "measured":
            return False
        return set(self._evidence.verdicts.values()) == {NO_EFFECT}

    def _bound(self, budget: Array) -> float:
        return self._sweep.at(self._curves[BOUND], budget).loss.value

    def _cheapest(self) -> Choice | None:
        """Of the policies that reach the target."""
        target, line, found = self._target, self._line, {}
        if target is None or (self.policies and not self._crossing):
            return None
        if self.policies:
            found[BASELINE] = self.policies.baseline_scale(target, line)
        for policy in self._targeting():
            scale = self._scale_for(policy, target)
            if scale is not None and self._gains(policy, line.at(scale)):
                found[policy] = scale
        reached = {policy: scale for policy, scale in found.items() if scale is not None}
        if not reached:
            return None
        policy = min(reached, key=reached.__getitem__)
        budget = line.at(reached[policy])
        return Choice(policy, budget, self._point(policy, budget))

    def _best_at(self, budget: Array) -> Choice:
        if self.policies:
            self.policies.refine(budget)
        able = [policy for policy in self._targeting() if self._gains(policy, budget)]
        choices = [
            Choice(policy, budget, self._point(policy, budget))
            for policy in able or [BASELINE if self.policies else "uniform"]
        ]
        return min(choices, key=lambda choice: choice.point.loss.value)

    def _targeting(self) -> list[str]:
        if self.policies is None:
            return ["uniform", *self._agents]
        return [RULES, *self._agents] if self.policies.rules else self._agents

    def _scale_for(self, policy: str, target: float) -> float | None:
        """The search of `narrow`, on the results with no hindsight."""
        curve, start = Curve(None), self._crossing[0] if self._crossing else 0.0

        def measure(wanted: list[tuple[Curve, float]]) -> None:
            for _, scale in wanted:
                curve.rates[scale] = self._point(policy, self._line.at(scale)).loss

        if policy != RULES:  # The agent's own search has been made.
            if (crossing := self._curves[policy].crossing(target)) is None:
                return None
            start = crossing[2]
            measure([(curve, crossing[0])])
        narrow([curve], target, start, measure)
        crossing = curve.crossing(target)
        return None if crossing is None else crossing[2]

    def _gains(self, policy: str, budget: Array) -> bool:
        """Whether it clearly beats the baseline, and not the bound, as it would by overspending."""
        own = self._point(policy, budget).loss
        if self.policies:
            baseline = self._to_beat(self.policies, budget)
            apart = own.high < baseline.value - 1e-9 and own.value < baseline.low
            if not (apart or self._confirmed(baseline.value - own.value, baseline.value, budget)):
                return False
        return policy == RULES or not own.high < self._bound(budget) - _BOUND_ERROR

    def _confirmed(self, gain: float, baseline: float, budget: Array) -> bool:
        """Whether `gain` is most of the best targeting's, which a randomised log confirms.

        That check is paired. It can be clear where two policies' intervals overlap, because they
        share most of the model's error.
        """
        check, most = self._check(tuple(budget)), baseline - self._bound(budget)
        return bool(check and check.gain_low > 0 and gain > max(_LIKE_THE_BEST * most, 1e-9))

    def _to_beat(self, policies: Policies, budget: Array) -> Estimate:
        return policies.of_baseline(budget / (1 - _LEAST_SAVING)).loss

    def _point(self, policy: str, budget: Array) -> Point:
        if policy not in (BASELINE, RULES):
            return self._without_hindsight(self._sweep.at(self._curves[policy], budget), budget)
        assert self.policies is not None
        if policy == BASELINE:
            return self.policies.of_baseline(budget)
        point = self.policies.of_rules(budget)
        return point if self.policies.offers.varied else self._without_hindsight(point, budget)

    def _without_hindsight(self, point: Point, budget: Array) -> Point:
        """Of its gain on the baseline it loses the share that the bound loses on held-out rows."""
        found = self._optimism(tuple(budget))
        if found is None or self.policies is None or self._all_hindsight(budget):
            return point
        baseline = self.policies.mix(budget).loss
        lucky = (found.held_out - found.bound) / max(baseline - found.bound, 1e-12)
        shift = min(lucky, 1.0) * max(baseline - point.loss.value, 0.0)
        return point._replace(loss=Estimate(*(each + shift for each in point.loss)))

    def _all_hindsight(self, budget: Array) -> bool:
        """Whether there are neither other rows nor other users on which to measure a gain."""
        found, policies = self._optimism(tuple(budget)), self.policies
        return bool(found and not found.estimated and policies and not policies.offers.varied)

    def _find_optimism(self, budget: tuple[float, ...]) -> Optimism | None:
        return optimism(self._evidence, np.array(budget)) if self._evidence else None

    def _find_check(self, budget: tuple[float, ...]) -> PolicyValue | None:
        return self._values.best(np.array(budget)) if self._values else None

    def _table(self, policies: Policies, choice: Choice, bound: float) -> Table:
        budget, mix = choice.budget, policies.mix(choice.budget)
        if choice.policy != BASELINE and policies.rules:
            gain = mix.loss - policies.of_rules(budget).loss.value
            if (kept := gain / max(mix.loss - bound, gain, 1e-12)) >= _LEAST_KEPT:
                loss, rules = self._point(RULES, budget).loss.value, policies.rules
                return Table(rules.table(budget), loss, kept, rules.within(budget).spend)
        return Table([Rule("everyone", 1.0, mix.shares[0])], mix.loss, np.nan, mix.spend)
