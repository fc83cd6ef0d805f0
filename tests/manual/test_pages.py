"""The manual names all that there is, and nothing that there is not."""

import re
import shlex

import pytest

import sparse_ilc
from sparse_ilc.cli import build_parser
from sparse_ilc.controller.learning.methods import METHODS
from support import surface
from support.manual import PAGES, ROOT, command_lines

MANUAL = "".join(page.read_text("utf-8") for page in PAGES)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_paths_and_commands_exist(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), (file, anchor)
    for path in re.findall(r"`((?:app|controller|drivers|protocol|tests|deploy)/[\w/.-]*)`", text):
        assert (ROOT / path).exists()
    for target in re.findall(r"(?:`|^)make ([a-z-]+)", text, re.M):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for line in command_lines(text):
        assert build_parser().parse_args(shlex.split(line, comments=True)[1:]).carry_out


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme]


def test_every_public_name_flag_and_key_is_in_the_manual():
    flags = {word for line in surface.command_lines() for word in line.split()}
    keys = {key.split(".")[-1] for key in surface.configuration_keys()}
    names = {*sparse_ilc.__all__, *METHODS, *flags, *keys}
    code = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    assert not [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", code)]
