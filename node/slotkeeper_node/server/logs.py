"""The log, in Redis's line format, so that existing collectors can parse it."""

import faulthandler
import logging
import os
import sys
import syslog
import time
from collections.abc import Callable

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options import general
from slotkeeper_node.config.settings import Settings

_LEVELS = {
    "debug": logging.DEBUG,
    "verbose": logging.DEBUG,
    "notice": logging.INFO,
    "warning": logging.WARNING,
    "nothing": logging.CRITICAL + 1,
}
_SIGNS = {logging.DEBUG: "-", logging.INFO: "*"}


class LineFormat(logging.Formatter):
    """`4242:M 01 Jan 2027 12:00:00.000 * message`: process, role, time, level."""

    role: Callable[[], str] = staticmethod(lambda: "C")

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%d %b %Y %H:%M:%S", time.localtime(record.created))
        sign = _SIGNS.get(record.levelno, "#")
        line = f"{record.process}:{self.role()} {stamp}.{record.msecs:03.0f} {sign} {super().format(record)}"
        # A message may quote a client's bytes, which need not be text.
        return line.encode(errors="backslashreplace").decode()


def start_logging(settings: Settings) -> LineFormat:
    line_format = LineFormat()
    handler = (
        _open_file(settings[general.LOGFILE])
        if settings[general.LOGFILE]
        else logging.StreamHandler(sys.stdout)
    )
    handler.setFormatter(line_format)
    root = logging.getLogger()
    root.addHandler(handler)
    if settings[general.SYSLOG_ENABLED]:
        root.addHandler(_Syslog(settings[general.SYSLOG_IDENT], settings[general.SYSLOG_FACILITY]))
    settings.watch(general.LOGLEVEL, lambda name: root.setLevel(_LEVELS[name]))
    # A daemon's standard error goes nowhere.
    path = settings[general.LOGFILE]
    crash_log = os.open(path, os.O_WRONLY | os.O_APPEND) if path else sys.stderr
    settings.watch(
        general.CRASH_LOG_ENABLED, lambda on: faulthandler.enable(crash_log) if on else faulthandler.disable()
    )
    return line_format


def _open_file(path: str) -> logging.Handler:
    from logging.handlers import WatchedFileHandler  # most nodes log to standard output

    try:
        # It reopens the file once logrotate has moved it.
        return WatchedFileHandler(path, encoding="utf-8")
    except (OSError, ValueError) as error:
        raise ConfigError(f"Can't open the log file {path}: {getattr(error, 'strerror', error)}") from None


class _Syslog(logging.Handler):
    def __init__(self, program: str, facility: str) -> None:
        super().__init__()
        syslog.openlog(program, syslog.LOG_PID, getattr(syslog, f"LOG_{facility.upper()}"))

    def emit(self, record: logging.LogRecord) -> None:
        priorities = {logging.DEBUG: syslog.LOG_INFO, logging.INFO: syslog.LOG_NOTICE}
        text = self.format(record).replace("\0", "").encode(errors="backslashreplace").decode()
        syslog.syslog(priorities.get(record.levelno, syslog.LOG_WARNING), text)
