"""Someone at the keyboard of a run's page, who answers from the truth."""


def answer_page(page, truth, limit=None, *, slips=0):
    """`truth` has `person`, `resident` and `home` by record id.

    The first `slips` partners or residents are overlooked. Gives the numbers of those tasks, from 0.
    """
    count, slipped = 0, []
    while count != limit and (shown := page.evaluate("screenShown === 'task' && [position, mine[position]]")):
        position, task = shown
        is_careless = len(slipped) < slips
        if (_audit if "members" in task else _review)(page, task, truth, is_careless) and is_careless:
            slipped.append(position)
        count += 1
    return slipped


def _review(page, task, truth, is_careless):
    """Gives whether a partner is shown."""
    person = truth["person"]
    partners = {
        candidate["register"]: key
        for key, candidate in zip("1234567890", task["candidates"], strict=False)
        if person[candidate["id"]] == person[task["id"]]
    }
    page.keyboard.type("".join(partners.values()) + "\n" if partners and not is_careless else "n")
    if page.is_visible("#query"):
        page.keyboard.press("y")
    return bool(partners)


def _audit(page, task, truth, is_careless):
    """Gives whether a resident is shown."""
    people = truth.loc[[member["id"] for member in task["members"]]]
    homes = people.loc[people["resident"] == "1", "home"].tolist()
    marks = "".join(people["resident"])
    keys = marks[0] if len(set(marks)) == 1 else f"a{marks}"
    page.keyboard.type(f"{keys}{homes[0]}\n" if homes and not is_careless else "0")
    return bool(homes)
