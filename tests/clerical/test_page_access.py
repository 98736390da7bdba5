"""WCAG 2.2 AA: axe-core in every state, the layout under zoom, and the keyboard alone."""

import pytest

from tests.accessibility import violations
from tests.clerical.browser import begin, export, load
from tests.clerical.made_up_tasks import as_frame, context_of, housemates, look_alikes, review_page
from tests.clerical.test_audit import audit_page

CONTEXT = context_of(settings={"reference_date": "2026-04-30"}, housemates=housemates())
PEOPLE = (
    look_alikes()
    .iloc[[2, 8, 12]]
    .assign(register=["census", "prd", "census"], record_id=["id0", "c2", "id1"], row=[1, 1, 2])
)
PAGES = {
    "review": review_page(look_alikes(), context=CONTEXT, round_id="1a"),
    "audit": audit_page(PEOPLE, context=CONTEXT),
}
# 1366 x 768 at 200%; the same below a browser's own bars; and WCAG's narrowest.
ZOOMED = [(683, 384), (683, 300), (320, 256)]
IS_IN_SIGHT = """(node) => {
  const { left, top, right, bottom } = node.getBoundingClientRect();
  const x = (left + right) / 2;
  return [top + 2, bottom - 2].every((y) => node.contains(document.elementFromPoint(x, y)));
}"""
FITS = "document.documentElement.scrollWidth <= innerWidth"


def in_sight(page, selector):
    return page.locator(selector).first.evaluate(IS_IN_SIGHT)


def states(page, show, check, folder):
    """Leads through every state of a page, and names each."""
    show(PAGES[check], "Ann", (3, 2))
    yield "first screen, with a fault"
    begin(page, "", (1, 1))
    yield "task"
    page.keyboard.type("h" + {"review": "5n", "audit": "a0"}[check])
    yield "housemates, and a questioned or half an answer"
    page.keyboard.type("ub")
    yield "answered task"
    page.keyboard.press("o")
    yield "list"
    page.keyboard.press("e")
    page.fill("#reviewer", "Ann")
    yield "whose answers"
    table = as_frame(export(page, folder, lambda: page.keyboard.press("Enter")).read_bytes())
    table.replace("?", "0").to_csv(folder / "corrected.csv")
    load(page, folder / "corrected.csv")
    assert page.is_visible("#conflicts")
    yield "conflicts"
    page.click("#all-file")
    page.click("#settle")
    page.keyboard.press("u")
    assert page.is_visible("#done")
    yield "done"
    page.keyboard.press("i")
    begin(page, "Bob")
    page.keyboard.press("i")
    page.evaluate("for (const id of ['alert', 'unexported']) document.getElementById(id).hidden = false")
    assert page.is_visible("#saved")
    yield "saved work, and the banners"


@pytest.mark.parametrize("check", PAGES)
class TestInOneBrowser:
    @pytest.fixture(autouse=True)
    def usual_screen(self, page):
        page.set_viewport_size({"width": 1366, "height": 768})

    def test_axe_finds_nothing_in_any_state_light_or_dark(self, page, show, check, tmp_path):
        for state in states(page, show, check, tmp_path):
            shades = []
            for scheme in ("dark", "light"):
                page.emulate_media(color_scheme=scheme)
                assert violations(page) == {}, (state, scheme)
                shade = page.evaluate("getComputedStyle(document.body).backgroundColor")
                shades.append(int(shade.removeprefix("rgb(").split(",")[0]))
            assert shades[0] < 50 < 200 < shades[1]

    def test_no_state_scrolls_sideways_or_drops_the_focus(self, page, show, check, tmp_path):
        page.set_viewport_size({"width": 320, "height": 256})
        for state in states(page, show, check, tmp_path):
            assert page.evaluate(FITS), state
            assert page.evaluate("document.activeElement.matches('main *, footer *')"), state
            assert page.evaluate("document.activeElement.checkVisibility()"), state

    @pytest.mark.parametrize(("width", "height"), ZOOMED[:2])
    def test_under_zoom_a_task_is_in_sight_with_its_answers(self, page, show, check, width, height):
        page.set_viewport_size({"width": width, "height": height})
        show(PAGES[check])
        first = {"review": ".candidate th", "audit": ".member th"}[check]
        assert [each for each in ("#question", first, "#unsure") if not in_sight(page, each)] == []
        assert violations(page) == {}
        if check == "review":
            for key in ["ArrowDown"] * 10 + ["ArrowUp"] * 9:
                page.keyboard.press(key)
                assert in_sight(page, ".candidate:has(:focus) th")
                assert in_sight(page, "#record th")
        page.focus("#sheet")
        page.keyboard.press("ArrowRight")
        page.wait_for_function("() => document.getElementById('sheet').scrollLeft > 0")

    @pytest.mark.parametrize(("width", "height"), ZOOMED[1:])
    def test_without_shortcuts_the_tab_key_does_it_all(self, page, show, check, width, height):
        def tab_to(selector):
            for _ in range(30):
                page.keyboard.press("Tab")
                assert page.evaluate("document.activeElement.id") == "sheet" or in_sight(page, ":focus")
                if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                    return
            pytest.fail(f"{selector} is out of reach")

        page.set_viewport_size({"width": width, "height": height})
        show(PAGES[check], None)
        tab_to("#shortcuts")
        page.keyboard.press("Space")
        tab_to("#start")
        page.keyboard.press("Enter")
        page.keyboard.type("1unoe")
        assert (page.inner_text("#count"), page.is_visible("#task")) == ("0 of 2 answered", True)
        if check == "review":
            tab_to("[aria-label='Candidate 3 (prd)']")
            page.keyboard.press("Space")
            assert (
                page.get_by_role("checkbox", checked=True).get_attribute("aria-label") == "Candidate 3 (prd)"
            )
            assert page.get_by_role("status").inner_text() == "Candidate 3 (prd) is picked."
        tab_to("#unsure")
        page.keyboard.press("Enter")
        assert page.get_by_role("status").inner_text() in ("Record 1: unsure.", "Person 1: unresolved.")
        assert page.evaluate("document.activeElement.id") == "question"
