"""Someone at the keyboard of a run's page, who answers from the truth."""


def answer_page(page, truth, limit=None, *, wrongly=False):
    """`truth` has `person`, `resident` and `home` by record id."""
    count = 0
    while count != limit and (task := page.evaluate("screenShown === 'task' && mine[position]")):
        (_audit if "members" in task else _review)(page, task, truth, wrongly)
        count += 1


def _review(page, task, truth, wrongly):
    keys, person = page.evaluate("PICK_KEYS"), truth["person"]
    partners = {
        candidate["register"]: key
        for key, candidate in zip(keys, task["candidates"], strict=False)
        if person[candidate["id"]] == person[task["id"]] and not wrongly
    }
    if not page.locator(".candidate.picked").count():
        page.keyboard.type("".join(partners.values()))
    page.keyboard.press("Enter" if partners else "n")
    if page.is_visible("#query"):
        page.keyboard.press("y")


def _audit(page, task, truth, wrongly):
    people = truth.loc[[member["id"] for member in task["members"]]]
    marks = "0" if wrongly else "".join(people["resident"])
    page.keyboard.type(marks[0] if len(set(marks)) == 1 else f"a{marks}")
    if "1" in marks:
        page.keyboard.type(people.loc[people["resident"] == "1", "home"].iloc[0] + "\n")
