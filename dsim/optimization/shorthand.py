"""Short ways to write a goal about a whole day.

`during.each.wip` is that metric in every interval of `observe`, and `at.each.wip` at every time.
`sum`, `min` and `max` take one of those, or a series of parameters. Elsewhere `each` makes a
constraint one for each time.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from dsim.models.problem import Observation
from dsim.spec.values.expressions import ExpressionError, Node, parse
from dsim.spec.values.series import members

_OVER_MANY = re.compile(
    r"\b(sum|min|max)\(\s*`?([^\W\d][\w.]*|(?<=`)[^`]+(?=`))`?\s*\)", re.IGNORECASE
)
_EACH = re.compile(r"\b(during|at)\.each\.")


def parsed(text: str, parameters: Collection[str], observation: Observation | None) -> Node:
    """The tree of an expression, with each sum, min and max over many written out."""
    written_out: dict[str, Node] = {}

    def name_it(call: re.Match[str]) -> str:
        function, name = call[1].lower(), call[2]
        names = members(name, parameters) or [name.replace(*x) for x in _times(name, observation)]
        if not names:
            raise ExpressionError(
                f"{function}({name}) needs a series of parameters, or a metric such as "
                "during.each.wip; or list at least two values, as in min(a, b)"
            )
        parts = tuple(Node("name", name) for name in names)
        whole = Node("chain", ("+",) * (len(parts) - 1), parts)
        whole = whole if function == "sum" else Node("call", function, parts)
        written_out[key := f"#{len(written_out)}"] = whole if parts[1:] else parts[0]
        return f"`{key}`"

    shortened = _OVER_MANY.sub(name_it, text)
    try:
        return _renamed(parse(shortened), written_out)
    except ExpressionError as error:
        raise ExpressionError(re.sub(r"`#\d+`", "(...)", str(error))) from None


def for_each(tree: Node, text: str, observation: Observation | None) -> list[tuple[Node, str]]:
    """An expression and its text for each time; or as it is, if it doesn't say `each`."""
    names = [name for name in tree.names() if _EACH.match(name)]
    if not names:
        return [(tree, text)]
    return [
        (_renamed(tree, {x: Node("name", x.replace(*swap, 1)) for x in names}), text.replace(*swap))
        for swap in _times(min(names, key=lambda name: name.startswith("at.")), observation)
    ]


def _times(name: str, observation: Observation | None) -> list[tuple[str, str]]:
    """What to replace in a name that says `each`, and with what."""
    if not (each := _EACH.match(name)):
        return []
    if not observation:
        raise ExpressionError(f"{name} is about the times of `observe`; add that, or name a metric")
    labels = [x for x in observation.labels if float(x) or each[1] == "at"]
    return [(".each.", f".{label}.") for label in labels]


def _renamed(tree: Node, new: dict[str, Node]) -> Node:
    if tree.kind == "name":
        return new.get(tree.label, tree)
    return tree._replace(operands=tuple(_renamed(operand, new) for operand in tree.operands))
