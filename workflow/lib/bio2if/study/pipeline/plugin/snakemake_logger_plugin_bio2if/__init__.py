"""A logger plugin of Snakemake, through which `bio2if reproduce` follows a run.

It writes what the launcher shows to standard output, as a line of JSON for each event.
"""

import json
import os
from logging import WARNING, LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent


class LogHandler(LogHandlerBase):
    """Passes on the targets, the progress, finished and failed jobs, and other complaints."""

    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def __post_init__(self) -> None:
        from snakemake.cli import get_argument_parser

        self._logs: dict[int, list[str]] = {}
        self._send(targets=list(get_argument_parser().parse_args().targets))

    def _send(self, **event: object) -> None:
        os.write(1, f"\n{json.dumps({'bio2if': event}, default=str)}\n".encode())

    def emit(self, record: LogRecord) -> None:
        """Send what the launcher needs of a record."""
        given = vars(record)
        match given.get("event"):
            case LogEvent.JOB_INFO:
                self._logs[given["jobid"]] = given["log"]
            case LogEvent.JOB_FINISHED:
                self._send(finished=self._logs.pop(given["job_id"], []))
            case LogEvent.PROGRESS:
                self._send(done=given["done"], total=given["total"])
            case LogEvent.JOB_ERROR:
                self._send(failed=given["rule_name"], logs=given["log"], message=given["rule_msg"])
            case _ if record.levelno >= WARNING:
                self._send(complaint=record.getMessage(), error=record.levelno > WARNING)
