"""What became of the ids of the run before."""

from undercount.files.stored import Stored


class PersonCounts(Stored):
    """This run's rows are the first three. The earlier run's are `continued`, `left` or `merges`."""

    continued: int
    returned: int
    """Rows with the id of someone whom the earlier run lacked, and a run before it had."""
    new: int
    left: int
    splits: int
    """Ids that go on, though some of their records are now another id's."""
    merges: int
    """Ids that end, as their records are now another id's."""
