"""Plays a reviewer for test data: one who knows the truth, but sees only the tasks, and slips."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pandas as pd

from undercount.config.sections import Colleague, Simulate
from undercount.review.reviewers.judging import Judged
from undercount.schemas.tables import AUTHOR
from undercount.schemas.verdicts import NO_RECORD, in_sequence, register_of, verdicts


def simulated_review(
    reviewer: Simulate,
    truth: pd.DataFrame,
    shown: pd.DataFrame,
    weigh: Callable[[pd.DataFrame], Judged],
    seed: int,
    carried: pd.DataFrame | None = None,
    settled: Collection[int] = (),
) -> Iterator[tuple[pd.DataFrame, Judged]]:
    """The looks so far and what `weigh` makes of them, after the first round and each second look.

    A team shares the tasks out at random, and passes a record on to the next person for each further look.
    The `carried` looks come first, and the first round leaves out the records that they have `settled`.
    """
    random, tasks = np.random.default_rng([seed, 4]), truth["task"].tolist()
    rounds: list[pd.DataFrame] = []
    team = [reviewer, *(reviewer.model_copy(update=dict(each)) for each in reviewer.colleagues)]
    keys = np.unique(tasks)
    turn = pd.Series(np.random.default_rng([seed, 8]).permutation(len(keys)), keys)
    tasks = np.setdiff1d(tasks, np.array(settled, np.int64)).tolist()
    while (tasks or not rounds) and len(rounds) <= reviewer.second_looks:
        shares = []
        for number, person in enumerate(team):
            own = turn.index[turn.index.isin(tasks) & (turn % len(team) == number)].tolist()
            shares.append(simulated_look(person, own, truth, shown, random).assign(**{AUTHOR: number}))
        rounds.append(pd.concat(shares).assign(look=len(rounds)))
        turn += turn.index.isin(tasks)
        looks = pd.concat(rounds, ignore_index=True)
        looks = looks if carried is None else in_sequence(carried, looks)
        judged = weigh(looks)
        yield looks, judged
        tasks = judged.second_look.keys if judged.second_look else []


def describe(reviewer: Simulate) -> str:
    sees = "sees only the tasks" if reviewer.shown_only else "knows partners that are not shown"
    colleagues = (f"; a colleague {_habits(each)}" for each in reviewer.colleagues)
    return f"{sees}, {_habits(reviewer)}{''.join(colleagues)}"


def _habits(person: Simulate | Colleague) -> str:
    return f"overlooks {100 * person.overlooks:g}% and wrongly accepts {100 * person.accepts:g}%"


def simulated_look(
    reviewer: Simulate,
    tasks: list[int],
    truth: pd.DataFrame,
    shown: pd.DataFrame,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Verdicts for those of the `tasks` that `truth` has verdicts for.

    `shown` has `task` and `partner`, the most alike first. With the chance `overlooks` the reviewer finds
    none of a record's partners, and with the chance `accepts` takes the most alike stranger in a register
    where they found nobody.
    """
    answered = np.intersect1d(np.array(tasks, np.int64), truth["task"])
    overlooked, accepted = (
        answered[random.random(len(answered)) < rate] for rate in (reviewer.overlooks, reviewer.accepts)
    )
    shown = shown[["task", "partner"]]
    partners = truth[truth["partner"] != NO_RECORD]
    found = partners.merge(shown) if reviewer.shown_only else partners
    found = found[~found["task"].isin(overlooked)]
    strangers = _without(shown[shown["task"].isin(accepted)], partners)
    strangers, taken = (pairs.assign(register=register_of(pairs["partner"])) for pairs in (strangers, found))
    strangers = _without(strangers, taken[["task", "register"]]).drop_duplicates("task")
    return verdicts(answered, pd.concat([found, strangers[["task", "partner"]]]))


def _without(pairs: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    marked = pairs.merge(others.drop_duplicates(), how="left", indicator=True)
    return marked[marked.pop("_merge") == "left_only"]
