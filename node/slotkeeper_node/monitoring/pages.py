"""/metrics and /readyz. They ask the node what an outside exporter would, without a connection."""

from http import HTTPStatus

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.monitoring.http import Response
from slotkeeper_node.monitoring.prometheus import parse_info, render
from slotkeeper_node.monitoring.slowlog import SlowLog
from slotkeeper_node.protocol.errors import as_text
from slotkeeper_node.protocol.replies import Verbatim

_FIRST_SLOT_COLUMN = 8


class Reports:
    """The node's text reports. Handlers are called directly, so that no counter or guard notices."""

    def __init__(self, table: CommandTable, client: Client) -> None:
        self._table = table
        self._client = client

    def info(self, *sections: bytes) -> dict[str, str]:
        return parse_info(self.text("info", *sections))

    def is_loading(self) -> bool:
        return self.info(b"persistence").get("loading") == "1"

    def text(self, name: str, *arguments: bytes) -> str:
        handler = self._table[name].handler
        assert handler is not None
        reply = handler(self._client, *arguments)
        return as_text(reply.text if isinstance(reply, Verbatim) else reply)


class Pages:
    def __init__(self, reports: Reports, slowlog: SlowLog, *, clustered: bool) -> None:
        self._reports = reports
        self._slowlog = slowlog
        self._clustered = clustered

    def metrics(self) -> Response:
        info = self._reports.info(b"everything") | {"slowlog_length": str(len(self._slowlog.entries))}
        if self._clustered:
            info |= parse_info(self._reports.text("cluster|info"))
        return Response(HTTPStatus.OK, render(info))

    def readiness(self) -> Response:
        if obstacle := self._obstacle():
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{obstacle}\n")
        return Response(HTTPStatus.OK, "ready\n")

    def _obstacle(self) -> str | None:
        if self._reports.is_loading():
            return "loading the data set"
        if link := self._reports.info(b"replication").get("master_link_status"):
            return None if link == "up" else "not in sync with its primary"
        return "a primary with no slots" if self._clustered and not self._owns_slots() else None

    def _owns_slots(self) -> bool:
        rows = (line.split() for line in self._reports.text("cluster|nodes").splitlines())
        mine = next(row for row in rows if "myself" in row[2])
        # A slot in brackets is only on the move.
        return any(not word.startswith("[") for word in mine[_FIRST_SLOT_COLUMN:])
