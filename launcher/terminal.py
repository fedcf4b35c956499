"""What the commands show on stderr: logs and progress."""

import logging
import sys

from common.system.progress import progress as progress

log = logging.getLogger("cogrelay")


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:  # sys.stderr is looked up each time, because a progress bar replaces it
            sys.stderr.write(f"{'Warning: ' * (record.levelno == logging.WARNING)}{self.format(record)}\n")
        except OSError:
            return  # a closed terminal or a full disk must not end a run


def start_logging(node: str | None = None, *, verbose: bool = False) -> None:
    handler = _Lines()
    handler.setFormatter(logging.Formatter(f"{node}: %(message)s" if node else "%(message)s"))
    log.handlers = [handler]
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
