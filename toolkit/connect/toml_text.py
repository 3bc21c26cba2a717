"""TOML for people to edit."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w

_SHORT_LIST = re.compile(r"\[\n((?: +[^][ \n].*,\n){1,4}) *\]")
"""tomli-w gives each item a line."""


def as_toml(document: Mapping[str, Any]) -> str:
    def on_one_line(found: re.Match[str]) -> str:
        items = re.findall(r" +(.*),\n", found[1])
        return f"[{', '.join(items)}]"

    return _SHORT_LIST.sub(on_one_line, tomli_w.dumps(document))
