"""What a log's answers hold besides yes or no: ratings, or real numbers."""

import numpy as np

from cora_gym.core.outcome import YES_NO, Outcome, Quantity, Scale
from cora_gym.logs.cleaning.outcome import compare, is_numeric
from cora_gym.logs.limits import MAX_RATINGS
from cora_gym.logs.names import is_among, plain_name
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.rule import Condition
from cora_gym.utils.checks import Array


def values_of(
    spec: Spec, numbers: dict[str, Array], used: Array, table: Table
) -> tuple[Outcome, Array | None]:
    """The kind of answer, and its value in each row that is `used`."""
    if spec.outcome:
        values = numbers[spec.outcome][used] + 0.0
        return Quantity.of(spec.better, _limit(spec)).spanning(values), values
    if not spec.rating:
        return YES_NO, None
    if (ratings := numbers.get(spec.complaint.columns[0])) is None:
        raise ValueError(f"column {spec.rating!r} is text, but ratings are whole numbers")
    return _scale(spec, ratings, used, table), ratings[used] + 0.0


def _limit(spec: Spec) -> float | None:
    """The worst outcome that is no complaint, if the rule says just that."""
    test = spec.complaint.root
    if not isinstance(test, Condition) or test.operator[0] not in "<>" or test.other:
        return None
    if not is_among(str(spec.outcome), test.columns):
        return None
    if (test.operator[0] == ">") != (spec.better == "lower"):
        raise ValueError(
            f'better is "{spec.better}", but {spec.complaint.text!r} makes the {spec.better} '
            "values the complaints; turn one of them round"
        )
    limit, better = float(test.values[0]), -np.inf if spec.better == "lower" else np.inf
    return float(np.nextafter(limit, better)) if test.operator.endswith("=") else limit


def check_rating_rule(spec: Spec) -> None:
    rule, name = spec.complaint, spec.rating
    if any(plain_name(column) != plain_name(name) for column in rule.columns) or not all(
        each.values and is_numeric(each) for each in rule.conditions
    ):
        raise ValueError(
            f"with ratings, complaint must compare {name!r} alone with numbers, such as "
            f"'{name} <= 2', not {rule.text!r}"
        )


def _scale(spec: Spec, ratings: Array, used: Array, table: Table) -> Scale:
    name = spec.complaint.columns[0]
    low, high = spec.scale or (int(ratings[used].min()), int(ratings[used].max()))
    real = (
        f"For a real number use --outcome {name} with --better lower or higher, and --objective "
        "outcome; in a scenario file, `outcome` and `better`"
    )
    for wrong, why in (
        (ratings != np.round(ratings), f"is not a whole number, as a rating is. {real}"),
        ((ratings < low) | (ratings > high), f"is off the scale from {low} to {high}"),
    ):
        if (wrong & used).any():
            index = int(np.argmax(wrong & used))
            raise ValueError(
                f"column {name!r}, {table.place(name, index)}: {ratings[index]:g} {why}"
            )
    if high - low >= MAX_RATINGS:
        raise ValueError(
            f"the ratings run from {low} to {high}, but a scale has at most {MAX_RATINGS} points; "
            f'if a value means "no answer", declare it in `missing`. {real}'
        )
    points = np.arange(low, high + 1)
    chosen = spec.complaint.apply(lambda test: compare(test, points + 0.0)) > 0
    if np.count_nonzero(np.diff(chosen)) != 1:
        selected = "all" if chosen.all() else ", ".join(map(str, points[chosen])) or "none"
        raise ValueError(
            f"{spec.complaint.text!r} must select one end of the scale from {low} to {high}, but "
            f"it selects {selected}"
            + "; set `scale` if it is wider than the log shows"
            * (not spec.scale)
        )
    return Scale.of((low, high), points[chosen].tolist())
