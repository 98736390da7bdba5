"""Plays a reviewer at the keyboard of a real Chromium, who knows only what the page shows."""

import os
import shutil
import signal
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

READ_SCREEN = """() => {
  if (document.getElementById("task").hidden) return null;
  const names = [...document.querySelectorAll("#columns th")].slice(2).map((cell) => cell.textContent);
  const read = (row) => ({
    ...Object.fromEntries([...row.querySelectorAll(".value")].map((cell, n) => [names[n], cell.textContent])),
    register: row.querySelector(".register").textContent,
  });
  const rows = [...document.querySelectorAll("#candidates .candidate")];
  return [read(document.getElementById("record")), rows.map(read),
          rows.map((row) => row.querySelector("kbd").textContent)];
}"""
# The page takes no answer sooner than a person could give it, so its clock runs ahead. A test can stop it.
QUICK_CLOCK = "window.clock = { now: 0, step: 1000 }; performance.now = () => (clock.now += clock.step);"


@contextmanager
def chromium():
    """A headless browser; skips the test where there is none."""
    api = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    executable = next(found, None) or pytest.skip("Chromium is not on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def busy_computer(browser):
    """Lets the browser and its pages run only in turns, so that their messages queue up."""
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    done = threading.Event()

    def send(kind, number):
        for process in processes:
            if process["type"] == kind:
                with suppress(ProcessLookupError):
                    os.kill(process["id"], number)

    def take_turns():
        while not done.is_set():
            for kind in ("browser", "renderer"):
                send(kind, signal.SIGSTOP)
                time.sleep(0.04)
                send(kind, signal.SIGCONT)

    thread = threading.Thread(target=take_turns)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def new_context(browser):
    context = browser.new_context(offline=True, viewport={"width": 1366, "height": 768})
    context.add_init_script(QUICK_CLOCK)
    context.set_default_timeout(15_000)
    return context


def forget(page):
    """As on another computer, once the page is opened again."""
    page.evaluate("localStorage.clear(); sessionStorage.clear()")


def begin(page, name="Ann", part=None):
    """Fills in the first screen. `part` is like (2, 3)."""
    page.fill("#reviewer", name)
    for box, number in zip(("#part", "#parts"), part or (), strict=False):
        page.fill(box, str(number))
    page.keyboard.press("Enter")


def load(page, file):
    page.evaluate("document.getElementById('message').replaceChildren()")
    page.set_input_files("#file", file)
    page.wait_for_selector("#message span, #problem:not(:empty):visible")


def answer_records(page, decide, limit=None):
    """Answers up to `limit` records.

    `decide(record, candidates)` gets dicts of the shown columns' text and `register`. It returns the
    positions of the candidates that are the same person (none: an empty list), or None for unsure.
    When the page questions an answer, the reviewer stands by it.
    """
    count = 0
    while count != limit and (screen := page.evaluate(READ_SCREEN)):
        record, candidates, keys = screen
        chosen = decide(record, candidates)
        for position in chosen or []:
            page.keyboard.press(keys[position].lower())
        page.keyboard.press("u" if chosen is None else "Enter" if chosen else "n")
        if page.is_visible("#query"):
            page.keyboard.press("y")
        count += 1


def export(page, folder, action=None):
    with page.expect_download() as download:
        action() if action else page.keyboard.press("e")
    path = Path(folder) / download.value.suggested_filename
    download.value.save_as(path)
    return path


def answer_in_browser(page_path, decide, *, limit=None, folder=None, name="Ann"):
    """Answers the page (see `answer_records`); returns the exported file, by default beside the page."""
    page_path = Path(page_path).resolve()
    with chromium() as browser:
        page = new_context(browser).new_page()
        page.goto(page_path.as_uri())
        begin(page, name)
        answer_records(page, decide, limit)
        return export(page, folder or page_path.parent)
