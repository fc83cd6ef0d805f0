"""Plain values as lines of TOML, for a user to copy."""

import json
from collections.abc import Mapping

_HEXADECIMAL = ("vendor_id", "product_code")  # as manuals print them


def toml_lines(
    values: Mapping[str, object], comments: Mapping[str, str] | None = None
) -> list[str]:
    return [
        f"{key} = {_text(key, value)}"
        + (f"  # {comments[key]}" if comments and key in comments else "")
        for key, value in values.items()
    ]


def _text(key: str, value: object) -> str:
    if key in _HEXADECIMAL and isinstance(value, list):
        return f"[{', '.join(_text(key, each) for each in value)}]"
    if key in _HEXADECIMAL and isinstance(value, int):
        return f"0x{value:08X}"
    return json.dumps(value, ensure_ascii=False)
