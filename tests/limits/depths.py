"""Measures how deeply the messages that a Spark Connect client sends are nested."""

import contextlib
import traceback
from pathlib import Path
from typing import NamedTuple
from unittest import mock

# The client's protobuf reads these back in one piece, and refuses more than 100 levels.
_READ_AT_ONCE = ("Expression", "WithRelations")


class Depths(NamedTuple):
    piece: int
    """Of the deepest expression, or SQL statement with the frames that it names."""
    whole: int

    def are_within(self, most):
        return self.piece <= most.piece and self.whole <= most.whole


# Room for ten more operators in a piece, and half of the 500 levels that Sail 0.7 runs.
ALLOWED = Depths(piece=80, whole=250)


def depths(message):
    """Its levels, itself included."""
    piece, whole, waiting = 0, 0, [(message, 1, 0)]
    while waiting:
        each, level, in_piece = waiting.pop()
        if in_piece or each.DESCRIPTOR.name in _READ_AT_ONCE:
            in_piece += 1
        piece, whole = max(piece, in_piece), max(whole, level)
        for field, value in each.ListFields():
            if field.message_type:
                waiting += [(own, level + 1, in_piece) for own in _messages_in(value)]
    return Depths(piece, whole)


def deepest(several):
    return Depths(*map(max, zip((0, 0), *several, strict=True)))


def too_deep(found):
    return {name: own for name, own in found.items() if not own.are_within(ALLOWED)}


def _messages_in(value):
    if hasattr(value, "ListFields"):
        return [value]
    members = value.values() if hasattr(value, "values") else value
    return [each for each in members if hasattr(each, "ListFields")]


@contextlib.contextmanager
def deepest_requests(spark):
    """Gives, for each function of the package that sends a query, the greatest `Depths` among them."""
    found = {}

    def measuring(send):
        def sent(request, *arguments, **options):
            ours = [each for each in traceback.extract_stack() if "/undercount/" in each.filename]
            callers = [
                each for each in ours if "/engines/" not in each.filename and "context" not in each.filename
            ]
            name = f"{Path(callers[-1].filename).stem}.{callers[-1].name}" if callers else "test"
            found[name] = deepest([found.get(name, (0, 0)), depths(request)])
            return send(request, *arguments, **options)

        return sent

    stub = spark.client._stub
    with (
        mock.patch.object(stub, "ExecutePlan", measuring(stub.ExecutePlan)),
        mock.patch.object(stub, "AnalyzePlan", measuring(stub.AnalyzePlan)),
    ):
        yield found


def depths_of(frame):
    return depths(frame._plan.to_proto(frame.sparkSession.client))
