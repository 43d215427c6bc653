import re
import tomllib
from pathlib import Path

import pytest

from docs import make_reference
from docs.make_tutorials import blocks, run
from mimobeam import run_scenario

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.page()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_example_scenario_runs(tmp_path):
    (tmp_path / "a.toml").write_text(blocks(ROOT / "docs/scenarios.md", "toml")[0], "utf-8")
    assert len(run_scenario(tmp_path / "a.toml", {"pulses": 500}).weights) == 4


def test_the_capture_walkthrough_runs(shared, tmp_path):
    text = blocks(ROOT / "docs/captures.md", "toml")[0]
    (tmp_path / "a.toml").write_text(text, "utf-8")
    data = shared / "data/openradar_2x4" / tomllib.loads(text)["capture"]["file"]
    result = run_scenario(tmp_path / "a.toml", {"capture.file": str(data)})
    assert result.updates[0].fallback is None
    assert len(result.output) == 128


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda p: p.name)
def test_a_tutorial_prints_what_it_says_and_draws_its_picture(page, shared, tmp_path):
    printed = run(page, shared / "data/openradar_2x4", tmp_path / "picture.png")
    assert printed == "".join(blocks(page, "text"))
    assert (tmp_path / "picture.png").stat().st_size > 20_000


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/physical.md"])
def test_the_python_on_a_page_runs_as_pasted(page, tmp_path):
    run(ROOT / page, tmp_path, tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 10_000
