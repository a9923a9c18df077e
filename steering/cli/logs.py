"""Log lines for people, or JSON for machines."""

import json
import logging
from datetime import UTC, datetime

from steering.config.errors import escaped
from steering.config.sections.control import LogSettings


class _Formatter(logging.Formatter):
    def __init__(self, part: str, as_json: bool) -> None:
        super().__init__()
        self._part, self._as_json = part, as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            line = {"time": time, "level": level, "part": self._part, "message": message}
            return json.dumps(line | {"traceback": trace} if trace else line)
        # Escaping keeps a name with a line break in it from forging a line.
        return f"{time} {level:7} {self._part}: {escaped(message)}\n{trace}".rstrip()


def start_logging(part: str, settings: LogSettings) -> None:
    """Log to standard error, each line marked with the `part` of the system that wrote it."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(part, settings.format == "json"))
    logging.basicConfig(handlers=[handler], level=settings.level.upper(), force=True)
    for library in ("httpx", "httpcore", "uvicorn", "redis", "asyncio"):
        logging.getLogger(library).setLevel(logging.WARNING)
