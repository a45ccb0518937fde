"""The flags of `cora fit` that describe resources, as the `resources` of a scenario file."""

import re
from collections.abc import Sequence
from typing import Any

import click

KINDS = "resource", "sets", "price"
_PRICED = re.compile(r"(.+)[:=]\s*([-+]?\.?\d[\d.eE+-]*)\s*")


class Command(click.Command):
    """Records how --resource, --sets and --price alternate, since the amounts follow that order."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        ctx.meta["kinds"] = [each.name for each in given if each.name in KINDS]
        return super().parse_args(ctx, args)


def resources(
    resource: Sequence[str],
    sets: Sequence[str],
    price: Sequence[str],
    budget: Sequence[str],
    cap: Sequence[str],
    levels: Sequence[str],
) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    texts = {"resource": iter(resource), "sets": iter(sets), "price": iter(price)}
    for kind in click.get_current_context().meta["kinds"]:
        text = next(texts[kind])
        name, _, columns = (part.strip() for part in text.rpartition("="))
        pairs = list(map(_effect, columns.split(","))) if kind == "resource" else [(columns, 1.0)]
        table: dict[str, Any] = {"effect": dict(pairs)} if kind == "resource" else {kind: columns}
        if kind == "price" and "," in text and _PRICED.fullmatch(text):
            name, pairs = _prices(text)
            table = {"price": dict(pairs)}
        name = name or pairs[0][0]
        if name in tables or len(dict(pairs)) < len(pairs):
            hint = "; --sets stands in place of --resource" * bool(sets and resource)
            raise click.BadParameter(f"{text!r} repeats a name{hint}", param_hint=f"--{kind}")
        tables[name] = table
    for key, given in ("budget", budget), ("cap", cap):
        amounts = [number(f"--{key}", part) for text in given for part in text.split(":")]
        if amounts and len(amounts) != len(tables):
            kinds = "--resource, --sets or --price"
            message = f"there are {len(amounts)} amount(s) for {len(tables)} {kinds}"
            raise click.BadParameter(message, param_hint=f"--{key}")
        for table, amount in zip(tables.values(), amounts, strict=False):
            table[key] = amount
    for k, text in enumerate(levels):
        name, _, listed = (part.strip() for part in text.rpartition("="))
        if not name and len(levels) == len(tables):
            name = list(tables)[k]
        if name not in tables or "levels" in tables[name]:
            message = f"write NAME={listed}, once for a resource, with one of: {', '.join(tables)}"
            raise click.BadParameter(message, param_hint="--levels")
        hint = "; for choices with names, use --options and --price"
        tables[name]["levels"] = [number("--levels", part, hint) for part in listed.split(",")]
    return tables


def number(flag: str, text: str, hint: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        message = f"expected a number such as 25000 or 0.5, not {text!r}{hint}"
        raise click.BadParameter(message, param_hint=flag) from None


def _prices(text: str) -> tuple[str, list[tuple[str, float]]]:
    """The resource's name and each option's price, from `[NAME=]small:0.1,large:0.4`."""
    pairs = []
    for part in text.split(","):
        if not (match := _PRICED.fullmatch(part)):
            message = f"expected OPTION:PRICE, such as small:0.1, not {part!r}"
            raise click.BadParameter(message, param_hint="--price")
        pairs.append((match[1].strip(), number("--price", match[2])))
    *name, first = (part.strip() for part in pairs[0][0].split("=", 1))
    return "".join(name) or "cost", [(first, pairs[0][1]), *pairs[1:]]


def _effect(text: str) -> tuple[str, float]:
    column, colon, size = text.rpartition(":")
    try:
        if colon:
            return column.strip(), float(size)
        float(text)
    except ValueError:
        return text.strip(), 1.0  # Any colon is a part of the column's name.
    message = f"{text!r} is no column; write an effect as COLUMN:{text}"
    raise click.BadParameter(message, param_hint="--resource")
