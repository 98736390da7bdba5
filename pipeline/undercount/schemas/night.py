"""What the dates of registers say of census night. Days count from the night, which is day 0."""

from undercount.files.stored import Stored


class Reach(Stored):
    """The first and the last day of which a history knows the changes, or an event register the events."""

    first: int | None
    last: int | None


class NightCounts(Stored):
    """Rows of the combined file. Those that the scope removes are not among them."""

    date: str
    left: int
    """Died or left before the night."""
    arrived_later: int
    born_later: int
    seen_again: int
    """Absent from a history on the night, but kept for what another register shows."""
    disputed: int
    """Removed for one history's exit, while another's row is still open."""
    records: dict[str, int]
    """By register, the records that do not count as captures for any of these reasons."""
    histories: list[str]
    """The registers whose ends are taken for deaths and departures."""
    allowance: float = 0.0
    """The estimated non-residents among people on no history, where no audit measures them."""
    allowance_se: float = 0.0

    @property
    def removed(self) -> int:
        return self.left + self.arrived_later + self.born_later
