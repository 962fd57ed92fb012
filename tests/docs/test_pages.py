"""Every page is reachable, and its links, settings, commands and paths are valid."""

import re
import tomllib

import pytest

from egn_core.config.settings import Config
from flows.parser import build_parser
from tests.support.environment import ROOT
from tests.support.manual import PAGES, blocks, commands, text

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
ABBREVIATIONS = {
    "CRPS": "continuous ranked probability score",
    "ECC-Q": "ensemble copula coupling",
    "EMOS": "ensemble model output statistics",
    "SEM": "stochastic",
    "TIGGE": "international grand global ensemble",
}


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each_page
def test_settings_and_commands_are_valid(page):
    content = page.read_text("utf-8")
    for block in blocks(content, "toml"):
        settings = {"store": "s", "observations": "o"} | tomllib.loads(block)
        if page.name == "tutorial.md":  # its two blocks make one file
            settings["basins"] = "b"
        Config.model_validate(settings)
    for command in commands(content):
        assert build_parser().parse_args(command).handler


@each_page
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def test_the_readme_lists_every_page():
    contents = PAGES[0].read_text("utf-8").partition("## Manual")[2]
    assert sorted(re.findall(r"\(docs/(.+?)\)", contents)) == [page.name for page in PAGES[1:]]


@each_page
def test_an_abbreviation_is_spelt_out_or_linked(page):
    content = " ".join(page.read_text("utf-8").split())
    linked = " ".join(re.findall(r"\[([^]]*)\]\(", content))
    used = [word for word in ABBREVIATIONS if re.search(rf"\b{word}\b", content)]
    assert [w for w in used if ABBREVIATIONS[w] not in content.lower() and w not in linked] == []


@pytest.mark.parametrize("name", ["architecture.md", "contributing.md"])
def test_the_pages_for_contributors_name_real_files(name):
    named = re.findall(r"`([\w/]+(?:\.py|/))`", text(name))
    assert len(named) > 20
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "egn_core" / n).exists())] == []


def test_the_code_names_real_pages():
    files = [*ROOT.glob("egn_core/**/*.py"), *ROOT.glob("flows/**/*.py"), *ROOT.glob("deploy/e*")]
    source = "".join(path.read_text("utf-8") for path in files)
    named = set(re.findall(r"docs/(\w[\w-]*\.md)", source))
    assert len(named) > 5
    assert named <= {page.name for page in PAGES}
