import ast
import re
import shlex
import tomllib

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.design import load_design, parse_design
from scripts.makers.make_reference_docs import PAGES
from tests.manual import blocks
from tests.support import REFERENCE, ROOT, edit_design, sample_particles

MANUAL = (ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md")))


def test_the_api_examples_run_one_after_another(tmp_path, monkeypatch, capsys, smaller_test_split):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/api.md", "python")), names := {})
    observed, predicted = map(int, re.match(r"observed (\d+), predicted (\d+)", capsys.readouterr().out).groups())
    assert observed == pytest.approx(predicted, rel=0.2)
    assert names["model"].history.history["loss"][0] > 0
    assert all((tmp_path / name).exists() for name in ("regions.png", "scores.h5"))


def test_every_command_that_the_manual_shows_is_one():
    lines = [line for page in MANUAL for block in blocks(page, "(?:sh|console)") for line in block.splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("doubleae ")]
    assert len(commands) > 30
    for arguments in commands:
        assert build_parser().parse_args(arguments)


@pytest.mark.parametrize("page", ["docs/objects.md", "docs/networks.md"])
def test_the_settings_of_ones_own_objects_and_networks_make_a_design(page):
    reference = load_design(REFERENCE / "design.toml")
    for text in (block for block in blocks(page, "toml") if "[events]" in block or "[network]" in block):
        if "[words]" in text:
            design = parse_design(f"format = 2\n{text}\n[trigger]\nlepton_pt_gev = 0", ROOT / page)
        else:  # it changes the `reference` preset
            tables = tomllib.loads(text)
            design = reference.with_settings(
                {f"{name}.{key}": value for name in tables for key, value in tables[name].items()}
            )
        assert design.trained_settings() != reference.trained_settings()


@pytest.mark.slow
def test_the_example_of_adopting_runs(tmp_path, monkeypatch, capsys, smaller_test_split):
    def adopt_with_a_short_training(folder, *models, **options):
        edit_design(tmp_path / folder, "training", batch=1000, float_steps=100, quantized_steps=30)
        return adopt(folder, *models, **options)

    adopt = dae.adopt
    monkeypatch.setattr(dae, "adopt", adopt_with_a_short_training)
    monkeypatch.chdir(tmp_path)
    for name, events in zip(("my_events.npy", "my_run.npy"), np.split(sample_particles(50_000), [40_000]), strict=True):
        np.save(name, events)
    exec(*blocks("docs/networks.md", "python"), {})
    assert capsys.readouterr().out.startswith("['quantized', 'trained']\n{'closure': ")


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
