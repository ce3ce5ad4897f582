"""The README and the manual as a whole: links lead somewhere, and snippets run."""

import re
import shlex

import pytest

from hierstitch import cli
from manual import fenced, page
from programs import ROOT

README = (ROOT / "README.md").read_text()
PAGES = sorted((ROOT / "docs").glob("*.md"))


def prose(path):
    return re.sub(r"^```.*?^```", "", path.read_text(), flags=re.S | re.M)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


@pytest.mark.parametrize("path", [ROOT / "README.md", *PAGES], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for link in re.findall(r"\]\((?!https?:)(.*?)\)", prose(path)):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert [path.name for path in PAGES if f"(docs/{path.name})" not in README] == []


def test_the_benchmarks_that_are_named_exist_and_all_are_named():
    named = set(re.findall(r"benchmarks/(\w+\.py)", "".join(path.read_text() for path in PAGES)))
    assert named == {path.name for path in (ROOT / "benchmarks").glob("[!_]*.py")}


@pytest.mark.parametrize("snippet", fenced(README + page("python-api.md"), "python"))
def test_a_snippet_passes_its_own_assertions(snippet):
    assert "\nassert " in snippet
    exec(snippet, {})


@pytest.mark.parametrize(
    "line", re.findall(r"^hierstitch (?:design|rx|demo) .*", README + page("python-api.md"), re.M)
)
def test_a_command_runs(line, capfd, monkeypatch):
    monkeypatch.chdir(ROOT)
    arguments = shlex.split(line, comments=True)[1:]
    assert cli.main(arguments + ["--zmq", "0"] * (arguments[0] == "demo")) == 0
    assert len(capfd.readouterr().out.splitlines()) > 3
