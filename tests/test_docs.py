"""The manual's commands, code and links. What needs Spark or takes minutes is parsed but not run."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml

from undercount.cli.main import build_parser, main
from undercount.config import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TABLE = "A,B,count\n1,1,400\n1,0,300\n0,1,100\n"


def blocks(page, *languages):
    found = re.findall(r"^ *```(\w+)\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def commands(page):
    return [
        line for _, text in blocks(page, "sh") for line in text.splitlines() if line.startswith("undercount ")
    ]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("command", [command for page in PAGES for command in commands(page)])
def test_a_command_is_one_that_the_program_takes(command):
    assert build_parser().parse_args(shlex.split(command, comments=True)[1:]).handler


@pytest.mark.parametrize("name", ["estimation", "estimators", "method", "report"])
def test_the_examples_of_a_page_run_from_top_to_bottom(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text(TABLE)
    codes = []
    for language, text in blocks(ROOT / f"docs/{name}.md", "sh", "python"):
        if language == "python":
            exec(text, {})
            continue
        for line in text.splitlines():
            ours = line.startswith("undercount ")
            codes.append(main(shlex.split(line)[1:]) if ours else subprocess.call(line, shell=True))
    assert set(codes) == {0}


def test_each_piece_of_configuration_is_valid():
    laptop = yaml.safe_load((ROOT / "conf/laptop.yaml").read_text())
    parts = [yaml.safe_load(text) for page in PAGES for _, text in blocks(page, "yaml")]
    for part in parts:
        config = load_config(laptop | part | {"fields": laptop["fields"] | part.get("fields", {})})
        assert part.keys() <= config.model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert not broken
