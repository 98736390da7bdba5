"""Checks an open page against WCAG 2.2 AA with Deque's axe-core, which `make test` fetches."""

from pathlib import Path

import pytest

AXE = Path(__file__).parents[1] / ".axe/package/axe.min.js"
LEVEL_AA = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]


def violations(page):
    """The rules that the page breaks as it now stands, each with the elements that break it."""
    if not AXE.exists():
        pytest.skip("axe-core is missing: run `make axe`")
    # Evaluated and not added as a script, which the pages' content security policy would refuse.
    page.evaluate(AXE.read_text(encoding="utf-8"))
    found = page.evaluate("(tags) => axe.run({runOnly: tags})", LEVEL_AA)["violations"]
    return {rule["id"]: [node["target"] for node in rule["nodes"]] for rule in found}
