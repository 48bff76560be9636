"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import argparse
import importlib
import keyword
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import risce
from gnuradio.risce.cli.main import COMMANDS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
EXAMPLES = {
    f"{path.stem}-{index}": code
    for path, text in PAGES.items()
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.S))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-c", EXAMPLES[name]]
    result = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False
    )
    assert result.returncode == 0, result.stderr
    if name == "library-0":
        status, error_db, rate, _ = result.stdout.split()
        assert (status, float(error_db) < -30) == ("ok", True)
        assert float(rate) == pytest.approx(6.79, abs=0.07)  # With perfect knowledge.


def test_every_command_is_shown_with_options_that_it_has():
    manual = "\n".join(PAGES.values())
    lines = re.findall(r"^(?:\$ )?(?:scripts/)?risce (.*)", manual, re.M)
    assert len(lines) > 20
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        module = f"gnuradio.risce.cli.{name}{'_' * keyword.iskeyword(name)}"
        parser = argparse.ArgumentParser(f"risce {line}", allow_abbrev=False)
        importlib.import_module(module).add_arguments(parser)
        parser.parse_args(arguments)
    assert [name for name in COMMANDS if not re.search(rf"risce {name}\b", manual)] == []


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for path, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / name).resolve() if name else path
            if not target.exists() or (anchor and anchor not in anchors(PAGES[target])):
                broken.append(f"{path.name}: {name}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page_and_the_pages_every_public_name():
    readme = PAGES[ROOT / "README.md"]
    assert [path.name for path in ROOT.glob("docs/*.md") if f"docs/{path.name}" not in readme] == []
    reference = PAGES[ROOT / "docs/library.md"] + PAGES[ROOT / "docs/blocks.md"]
    assert [name for name in risce.__all__ if f"`{name}`" not in reference] == []
