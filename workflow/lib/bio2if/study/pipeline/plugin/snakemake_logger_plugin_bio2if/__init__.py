"""A logger plugin of Snakemake, through which `bio2if reproduce` follows a run.

It writes what the launcher shows to standard output, as a line of JSON for each event.
"""

import json
import os
from logging import WARNING, LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_STANDARD_OUTPUT = 1


class LogHandler(LogHandlerBase):
    """Passes on the targets, the progress, finished and failed jobs, and other complaints."""

    writes_to_stream = False
    writes_to_file = False
    needs_rulegraph = False
    has_filter = True
    has_formatter = True

    def __post_init__(self) -> None:
        from snakemake.cli import get_argument_parser

        self._logs_of_job: dict[int, list[str]] = {}
        self._send(targets=list(get_argument_parser().parse_args().targets))

    def _send(self, **event: object) -> None:
        """Write an event on a line of its own, in one call, so that no other output cuts in."""
        line = json.dumps({"bio2if": event}, default=str)
        os.write(_STANDARD_OUTPUT, f"\n{line}\n".encode())

    def emit(self, record: LogRecord) -> None:
        """Send what the launcher needs of a record."""
        fields = vars(record)
        match fields.get("event"):
            case LogEvent.JOB_INFO:
                self._logs_of_job[fields["jobid"]] = fields["log"]
            case LogEvent.JOB_FINISHED:
                self._send(finished=self._logs_of_job.pop(fields["job_id"], []))
            case LogEvent.PROGRESS:
                self._send(done=fields["done"], total=fields["total"])
            case LogEvent.JOB_ERROR:
                self._send(
                    failed=fields["rule_name"], logs=fields["log"], message=fields["rule_msg"]
                )
            case _ if record.levelno >= WARNING:
                self._send(complaint=record.getMessage(), error=record.levelno > WARNING)
