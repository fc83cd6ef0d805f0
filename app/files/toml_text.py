"""Plain values as lines of TOML, for a user to copy."""

import json
from collections.abc import Mapping


def toml_lines(
    values: Mapping[str, object], comments: Mapping[str, str] | None = None
) -> list[str]:
    return [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        + (f"  # {comments[key]}" if comments and key in comments else "")
        for key, value in values.items()
    ]
