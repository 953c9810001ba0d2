"""The text of a cell as the value that the same key would have in YAML."""

from __future__ import annotations

import re
from typing import Any, get_args, get_origin

from dsim.errors import SpecError, brief
from dsim.spec.reading import yaml_io
from dsim.spec.tables.headings import forms_of, is_section
from dsim.spec.values.distributions import DistributionSpec

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_BETWEEN_NAMES = re.compile(r"\s*[,;|]\s*")
_CLOSING = {"{": "}", "[": "]"}


class UnreadableCell(ValueError):
    """The message holds the remedy."""


class CellReader:
    """Reads the cells of a column whose key has these forms."""

    def __init__(self, forms: tuple[Any, ...]) -> None:
        items = [x for form in forms if get_origin(form) is list for x in get_args(form)]
        item_forms = [form for item in items for form in forms_of(item)]
        self.takes_numbers = float in forms
        self.takes_flags = bool in forms
        self.takes_shares = any(get_origin(form) is dict for form in forms)
        self.takes_names = bool(items) and float not in item_forms and not self.takes_numbers
        self.takes_names &= not any(is_section(x) or get_origin(x) is list for x in item_forms)
        self.takes_yaml = bool(items) or self.takes_shares or any(map(is_section, forms))
        self.takes_only_laws = forms == (DistributionSpec,)

    def value(self, text: str) -> Any:
        """What a filled cell means."""
        if self.takes_numbers and _NUMBER.fullmatch(text):
            return float(text)
        if self.takes_yaml and text[0] in _CLOSING:
            return flow(text)
        if self.takes_shares:
            return flow(f"{{{text}}}") if ": " in text else {text: 1.0}
        if self.takes_names:
            return [name for name in _BETWEEN_NAMES.split(text) if name]
        if self.takes_flags:
            return {"1": True, "0": False}.get(text, text)
        if self.takes_only_laws:
            raise UnreadableCell(
                f"{brief(text)} is no distribution; end the heading in `.mean`, with a column "
                "for its `dist` unless it is exponential, or write a cell such as {mean: 2}"
            )
        return text


def flow(text: str) -> Any:
    """A cell that holds a YAML list or mapping."""
    if text[-1] != _CLOSING[text[0]]:
        raise UnreadableCell(
            f"{brief(text)} lacks its closing {_CLOSING[text[0]]}; put a cell that holds commas "
            "in double quotes"
        )
    try:
        document = yaml_io.parse(text)
    except SpecError as error:
        raise UnreadableCell(error.mistakes[0].message) from None
    if document.mistakes:
        raise UnreadableCell(document.mistakes[0].message)
    return document.data
