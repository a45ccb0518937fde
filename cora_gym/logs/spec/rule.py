"""What counts as a complaint. The rule is parsed, and never evaluated as code."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from cora_gym.utils.checks import Array

COMPARE = {
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
}
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_QUOTED = re.compile(r"""(?<!\w)(["'`]).*?\1(?!\w)""")
_JOINERS = {"or": r"(?i)\sor\s|\|\|?", "and": r"(?i)\sand\s|&&?"}
_TEST = re.compile(
    r"(?i)(?P<column>[^<>=]+?)"
    r"(?:(?P<operator><=|>=|==|!=|<|>|=)(?P<value>[^<>=]+)"
    r"|\s(?:is\s+)?(?P<not_in>not\s+)?in\s*[(\[](?P<list>.*)[)\]]"
    r"|\sis\s+(?P<not_empty>not\s+)?(?P<empty>empty|missing|null))?"
)


class Condition(NamedTuple):
    """A test of one column, against values or against another column."""

    column: str
    operator: str  # one of `COMPARE`, "empty", or "yes" for a column of yes and no
    values: tuple[str, ...] = ()  # "==" holds for any of them, and "!=" for none
    # The other column. With "==" and "!=" the word is in `values` too, until a table decides.
    other: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if self.other is None or self.values else (self.column, self.other)


class Compound(NamedTuple):
    joiner: str  # "and", "or" or "not"
    parts: tuple["Condition | Compound", ...]


class Rule(NamedTuple):
    text: str
    root: Condition | Compound
    literal: "Rule | None" = None  # its reading if a column has a name like "drag and drop"

    @property
    def conditions(self) -> list[Condition]:
        if isinstance(self.root, Condition):
            return [self.root]
        return [each for part in self.root.parts for each in Rule("", part).conditions]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.conditions for name in each.columns))

    @property
    def words(self) -> tuple[str, ...]:
        """Those that may be a value or the name of a column, as in `status == timeout`."""
        return tuple(each.other for each in self.conditions if each.other and each.values)

    def changed(self, change: Callable[[Condition], Condition]) -> "Rule":
        if isinstance(self.root, Condition):
            return self._replace(root=change(self.root))
        parts = tuple(Rule("", part).changed(change).root for part in self.root.parts)
        return self._replace(root=Compound(self.root.joiner, parts))

    def among(self, columns: Collection[str]) -> "Rule":
        """The reading that fits a table with these columns."""
        return self.literal if self.literal and self.literal.columns[0] in columns else self

    def apply(self, test: Callable[[Condition], Array]) -> Array:
        """1.0 for a complaint, 0.0 for none, and NaN where missing values leave it open.

        This is Kleene's three-valued logic, as in SQL: true or unknown is true.
        """
        if isinstance(self.root, Condition):
            return test(self.root)
        parts = np.array([Rule("", part).apply(test) for part in self.root.parts])
        if self.root.joiner == "not":
            return np.asarray(1 - parts[0])
        decisive = float(self.root.joiner == "or")
        otherwise = np.where(np.isnan(parts).any(axis=0), np.nan, 1 - decisive)
        return np.where((parts == decisive).any(axis=0), decisive, otherwise)


def parse_rule(text: str) -> Rule:
    text = text.translate({0x2264: "<=", 0x2265: ">=", 0x2260: "!=", 0x2212: "-"})
    if len(text) > 1000 or text.count("(") > 50:
        raise ValueError("complaint is too long; the limits are 1,000 characters and 50 brackets")
    literal = _literal(text)
    try:
        root = _parse(text)
    except ValueError:
        if literal:
            return literal
        raise ValueError(
            "complaint must be a column of yes and no, or tests such as 'stalls > 0', "
            "'seconds > deadline', 'status == timeout' and 'score is empty', joined by `and` and "
            f"`or`; not {text!r}{rule_advice(text)}"
        ) from None
    return Rule(text, root, None if literal and literal.root == root else literal)


def rule_advice(text: str) -> str:
    """To add to an error about a rule, or a name in one, that is a number or seems to calculate."""
    if re.fullmatch(r"[-+]?\.?\d[\d.]*", text):
        return ". In a rule the column comes first, as in 'delay < 40'"
    calculates = re.search(r"[*/]|[\w)]\s*\+|\s-\s|\w\(", text)
    return ". A rule does no arithmetic; add a column with the result" if calculates else ""


def _literal(text: str) -> Rule | None:
    """The whole text as a column's name, or as one name that is compared with one word."""
    if not re.search("[<>=]", text):
        return Rule(text, Condition(text, "yes"))
    if match := re.fullmatch(rf"([^<>=]+?)(<=|>=|==|!=|<|>|=)\s*({NUMBER.pattern}|\w+)", text):
        operator = "==" if match[2] == "=" else match[2]
        if operator in ("==", "!=") or NUMBER.fullmatch(match[3]):
            return Rule(text, Condition(match[1].strip(), operator, (match[3],), _name(match[3])))
    return None


def _parse(text: str) -> Condition | Compound:
    text = text.strip()
    outer = _outermost(text)
    for joiner, pattern in _JOINERS.items():
        if len(parts := _split(text, pattern)) > 1:
            return Compound(joiner, tuple(map(_parse, parts)))
    if re.match(r"(?i)not[\s(]", outer):
        return Compound("not", (_parse(text[3:]),))
    if re.fullmatch(r"\(_*\)", outer):
        return _parse(text[1:-1])
    if not (match := _TEST.fullmatch(outer)):
        raise ValueError
    column, value, listed = (text[slice(*match.span(part))] for part in ("column", "value", "list"))
    operator = "==" if match["operator"] == "=" else match["operator"]
    values: tuple[str, ...] = (_unquoted(value),)
    if match["list"] is not None:
        operator = "!=" if match["not_in"] else "=="
        values = tuple(_unquoted(each) for each in _split(listed, ",") if each.strip())
    if match["empty"] or (values == ("",) and operator in ("==", "!=")):
        empty = Condition(_unquoted(column), "empty")
        return Compound("not", (empty,)) if match["not_empty"] or operator == "!=" else empty
    ordered, other = operator not in (None, "==", "!="), _name(value.strip())
    if ordered and other:
        return Condition(_unquoted(column), operator, (), other)
    if not values or (ordered and not NUMBER.fullmatch(values[0])):
        raise ValueError
    return Condition(_unquoted(column), operator or "yes", values if operator else (), other)


def _name(text: str) -> str | None:
    """The column that the right side of a test may name. A number or a quoted value names none."""
    named = re.match(r"[^\W\d]|`", text) and not NUMBER.fullmatch(_unquoted(text))
    return _unquoted(text) if named else None


def _outermost(text: str) -> str:
    """The text with `_` for all that stands in quotes or brackets."""
    depth, shown = 0, []
    for letter in _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text):
        depth -= letter in ")]"
        shown.append("_" if depth else letter)
        if depth < 0:
            break
        depth += letter in "(["
    if depth:
        raise ValueError
    return "".join(shown)


def _split(text: str, pattern: str) -> list[str]:
    cuts = [0, *(end for cut in re.finditer(pattern, _outermost(text)) for end in cut.span())]
    return [text[a:b] for a, b in zip(cuts[::2], [*cuts[1::2], len(text)], strict=True)]


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if _QUOTED.fullmatch(text) else text
