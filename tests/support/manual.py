"""The manual's pages, and what they tell a reader to type."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def command_lines(text):
    return re.findall(r"^\S*(sparse-ilc .*)", "\n".join(blocks(text, "sh")), re.M)


def save_files(text, folder):
    """Each TOML block that names its file in its first line."""
    for block in blocks(text, "toml"):
        if named := re.match(r"# (\S+\.toml)\n", block):
            (folder / named[1]).write_text(block, "utf-8")
