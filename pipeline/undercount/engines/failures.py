"""Puts what went wrong into one sentence that holds no personal value."""

import errno
import re
from collections.abc import Iterator
from urllib.parse import unquote

from undercount.config.secrets import redact
from undercount.engines.query_limits import QUERY_LIMITS, passed_limit
from undercount.errors import InputError, UndercountError
from undercount.storage.remote import StoreAwayError

_FULL = "No space left on device"
_STORAGE_CAUSES = (
    _FULL,
    "Disk quota exceeded",
    "Permission denied",
    "Read-only file system",
    "Mkdirs failed",
)
_INPUT_CAUSES = (
    "is not a Parquet file", "Malformed ORC file", "Unexpected end of input stream", "No suitable driver",
    "Connection refused", "authentication failed", "does not exist", "No FileSystem for scheme",
)  # fmt: skip
# In the words of Java, Sail and gRPC.
_TOLD_CAUSES = {
    "Not enough memory to build and broadcast": "Spark's driver ran out of memory; raise spark.driver.memory",
    "OutOfMemoryError": "Spark ran out of memory; raise spark.driver.memory or spark.executor.memory",
    "Resources exhausted|Failed to allocate additional": "Sail ran out of memory; use a larger machine, or "
    "`engine: spark`",
    r"RETRIES_EXCEEDED|StatusCode\.UNAVAILABLE": "the server does not answer. If it is Sail, it may have run "
    "out of memory",
    r"StatusCode\.(UNAUTHENTICATED|PERMISSION_DENIED)": "the server refuses the token",
    r"Status Code: 403|403 Forbidden": "the object store refuses access",
    "End of File Exception between|IO error occurred while communicating with HDFS": "HDFS does not answer",
    r"NoSuchBucket|UnknownStoreException": "the object store has no such bucket",
    r"(Amazon|AWS|Sdk)\w*Exception|Generic \w+ error: |Object Store error": "the object store failed",
    "ExecutorLostFailure": "the same task lost its executor several times. If the hosts are well, it may "
    "lack memory; raise spark.executor.memory or spark.executor.memoryOverhead",
    "FetchFailedException": "the executors failed several times to fetch rows from each other",
    "Master removed our application|All masters are unresponsive": "the cluster's master ended the job, or "
    "does not answer",
}
# No answer, or a fault of the server's own, in the words of Amazon's clients for Java, of Arrow and of Sail.
_OUTAGE = re.compile(
    r"Unable to execute HTTP request|Status Code: 5\d\d"
    r"|AWS Error (NETWORK_CONNECTION|INTERNAL_FAILURE|SERVICE_UNAVAILABLE|SLOW_DOWN|UNKNOWN \(HTTP status 5)"
    r"|Generic \w+ error: .*(error sending request|status code: 5\d\d)"
    # A NameNode that has stopped or is starting.
    r"|End of File Exception between|failed on connection exception|SafeModeException"
    r"|IO error occurred while communicating with HDFS"
)
_OF_EXPRESSIONS = re.compile(
    r"Runtime|IllegalArgument|NumberFormat|DateTime|Arithmetic|PatternSyntax|ZoneRules|Upgrade|IndexOutOfBounds"
    r"|NoSuchElement|URISyntax|Security"
)


class SpoiledWriteError(UndercountError):
    """Writing the same rows again can mend it."""


def spark_reason(error: BaseException) -> str | None:
    """None unless Spark raised it. Its messages can quote data, so only known causes are passed on."""
    if not _is_sparks(error):
        return None
    if (text := _whole_text(error)) is None:
        return "the connection to Spark was lost"
    if limit := passed_limit(text):
        return limit
    # Sail calls the local disk an object store too.
    if local := [cause for cause in _STORAGE_CAUSES if f"{cause} (os error" in text]:
        return local[0]
    if told := [cause for pattern, cause in _TOLD_CAUSES.items() if re.search(pattern, text)]:
        return told[0]
    if known := [cause for cause in (*_STORAGE_CAUSES, *_INPUT_CAUSES) if cause in text]:
        return known[0]
    conditions = re.findall(r"(?:^|(?:Exception|Error): )\[([A-Z]+(?:[_.][A-Z\d]+)+)\]", text)
    kinds = re.findall(r"^(?:Caused by|): (?:[a-z]\w*\.)+(\w+(?:Exception|Error))", text, re.MULTILINE)
    return ", ".join(conditions[:1] + kinds[-1:]) or type(error).__name__


def passing_cause(error: BaseException) -> str | None:
    """The cause, if it may be gone in a minute."""
    for each in _with_causes(error):
        if isinstance(each, SpoiledWriteError):
            return str(each)
        is_named = _is_from_outside(each) and _OUTAGE.search(_whole_text(each) or "")
        if is_named or isinstance(each, StoreAwayError):
            return "the object store failed"
    return None


def may_come_of_an_outage(error: BaseException) -> bool:
    """False for what the run has found out by itself, such as repeated ids or a failed gate."""
    return any(map(_is_from_outside, _with_causes(error)))


def unreadable_file(error: BaseException) -> str | None:
    """The file that Spark failed to read, if that is what it says."""
    found = spark_reason(error) and re.search(r"error while reading file (\S+?)\.?\s", str(error))
    return unquote(found[1]).removeprefix("file://") if found else None


def failed_expression(error: BaseException) -> str | None:
    """The reason, if Spark failed in working out a value, and not in reading, writing or running."""
    if (reason := spark_reason(error)) is None or unreadable_file(error) or "FILE" in reason:
        return None
    is_expression = _OF_EXPRESSIONS.search(f"{reason} {type(error).__name__}") or "USER_RAISED" in reason
    # Sail has no other kind for most failures in a running query.
    is_expression = is_expression or (
        type(error).__name__ == "AnalysisException" and "connect" in type(error).__module__
    )
    return reason if is_expression and " " not in reason.replace(", ", "") else None


def explained(error: Exception, doing: str, folder: str) -> Exception:
    """The error as a user should see it. Faults of our own come back as they are."""
    resume = "What was finished is kept: run the same command again to go on."
    if isinstance(error, SpoiledWriteError):
        return UndercountError(f"while {doing}: {error}. {resume}")
    if isinstance(error, UndercountError):
        return error
    if isinstance(error, OSError):
        message = redact(f"cannot use {error.filename or folder}: {error.strerror or error}")
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return UndercountError(f"{message}. {resume}")
        return InputError(message)
    if (reason := spark_reason(error)) is None:
        return error
    if reason in QUERY_LIMITS:
        return InputError(f"while {doing}: {reason}")
    if reason in _STORAGE_CAUSES:
        return UndercountError(f"cannot write to {folder} or to Spark's scratch space: {reason}. {resume}")
    return UndercountError(f"Spark failed while {doing}: {reason} (see {folder}/logs). {resume}")


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    """A message for the user may have been put in the place of the first error."""
    while error is not None:
        yield error
        error = error.__context__


def _is_from_outside(error: BaseException) -> bool:
    return isinstance(error, OSError) or _is_sparks(error)


def _is_sparks(error: BaseException) -> bool:
    return type(error).__module__.startswith(("pyspark", "py4j", "grpc", "google.protobuf"))


def _whole_text(error: BaseException) -> str | None:
    """None if Java, which holds it, no longer answers."""
    try:
        return str(error) + str(getattr(error, "_stackTrace", "") or getattr(error, "_stacktrace", "") or "")
    except Exception:
        return None
