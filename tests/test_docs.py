import ast
import re

import pytest

import doubleae_trigger as dae
from scripts.makers.make_reference_docs import PAGES
from tests.manual import blocks
from tests.support import ROOT

MANUAL = (ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md")))


def test_the_api_examples_run_one_after_another(tmp_path, monkeypatch, capsys, smaller_test_split):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/api.md", "python")), names := {})
    assert "predicted" in capsys.readouterr().out
    assert names["model"].history.history["loss"][0] > 0
    assert all((tmp_path / name).exists() for name in ("regions.png", "scores.h5"))


def test_the_readmes_example_runs(monkeypatch, capsys, smaller_test_split):
    monkeypatch.chdir(ROOT)
    exec(*blocks("README.md", "python"), {})
    assert float(capsys.readouterr().out) > 0


def private_names(source):
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            of_package = isinstance(node.value, ast.Name) and node.value.id == "dae"
            found += [node.attr] * (node.attr.startswith("_") or (of_package and node.attr not in dae.__all__))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            names = (".".join(filter(None, (getattr(node, "module", ""), each.name))) for each in node.names)
            found += [name for name in names if name.startswith("doubleae_trigger.")]
    return found


def test_every_example_keeps_to_public_names():
    planted = "import doubleae_trigger.model\nfrom doubleae_trigger import commands\ndae.base\ntrigger._trained"
    assert private_names(planted) == ["doubleae_trigger.model", "doubleae_trigger.commands", "base", "_trained"]
    sources = [(ROOT / "examples/search.py").read_text(), *(code for page in MANUAL for code in blocks(page, "python"))]
    assert [name for source in sources for name in private_names(source)] == []


def test_the_generated_references_are_current():
    for name, text in PAGES.items():
        assert (ROOT / "docs" / name).read_text() == text(), "run: python -m scripts.makers.make_reference_docs"


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
