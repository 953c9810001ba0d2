"""The branches of a formula."""

from dsim.models.dual import Dual
from dsim.optimization.kinks import branches, extremes
from dsim.spec.values.expressions import evaluate, parse

AT = {"a": Dual(1.0), "b": Dual(2.0), "c": Dual(-4.0)}


def _values(trees):
    return [float(evaluate(tree, AT)) for tree in trees]


def test_each_kink_gives_the_formula_on_each_of_its_branches():
    found = branches(parse("10 * max(a, max(b, c)) + abs(c)"))
    assert [_values(kink) for kink in found] == [[14, 24, -36], [16, 24]]


def test_only_the_outermost_call_has_extremes():
    assert _values(extremes(parse("max(a, min(b, c))"), ("max",))) == [1, -4]
    assert _values(extremes(parse("min(a, b)"), ("max",))) == [1]
