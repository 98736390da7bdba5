"""Progress and errors on standard error, as text or as one JSON object a line."""

import datetime
import json
import logging


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(
            timespec="milliseconds"
        )
        extras = {
            key: getattr(record, key)
            for key in ("stage", "seconds_left", "exit_code")
            if hasattr(record, key)
        }
        return json.dumps(
            {"time": time, "level": record.levelname, "message": record.getMessage().strip()} | extras
        )


def log_to_stderr(log_format: str) -> logging.Handler:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format == "json" else logging.Formatter("%(message)s"))
    logger = logging.getLogger("undercount")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    return handler
