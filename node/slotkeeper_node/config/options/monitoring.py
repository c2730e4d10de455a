"""What the node records about itself, and what it tells clients about keys."""

from slotkeeper_node.config.kinds import Flag, Integer, Kind
from slotkeeper_node.config.option import ConfigError, Option


class EventClasses(Kind[frozenset[str]]):
    """One letter per class of keyspace event. `A` stands for all but `m` and `n`."""

    _ALL = "g$lshzxetd"

    def parse(self, text: str) -> frozenset[str]:
        letters = frozenset(text.replace("A", self._ALL))
        if not letters <= set(self._ALL + "KEmn"):
            raise ConfigError("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
        return letters

    def render(self, value: frozenset[str]) -> str:
        return "".join(letter for letter in self._ALL + "nKEm" if letter in value).replace(self._ALL, "A")


class Percentiles(Kind[tuple[float, ...]]):
    multiword = True

    def parse(self, text: str) -> tuple[float, ...]:
        try:
            percentiles = tuple(float(word) for word in text.split(" ")) if text else ()
        except ValueError:
            raise ConfigError("Invalid latency-tracking-info-percentiles parameters") from None
        if not all(0 <= percentile <= 100 for percentile in percentiles):
            raise ConfigError("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
        return percentiles

    def render(self, value: tuple[float, ...]) -> str:
        return " ".join(f"{percentile:f}".rstrip("0").rstrip(".") for percentile in value)


METRICS_PORT = Option(
    "metrics-port", Integer(0, 65535), 0, "The HTTP port for Prometheus's /metrics. 0 opens none."
)
SLOWLOG_LOG_SLOWER_THAN = Option(
    "slowlog-log-slower-than",
    Integer(-1),
    10000,
    "Microseconds from which a command enters SLOWLOG. -1 logs none.",
    aliases=("commandlog-execution-slower-than",),
)
SLOWLOG_MAX_LEN = Option(
    "slowlog-max-len",
    Integer(),
    128,
    "Entries that SLOWLOG keeps.",
    aliases=("commandlog-slow-execution-max-len",),
)
LATENCY_MONITOR_THRESHOLD = Option(
    "latency-monitor-threshold",
    Integer(),
    0,
    "Milliseconds from which LATENCY records an event. 0 records none.",
)
LATENCY_TRACKING = Option("latency-tracking", Flag(), True, "Keep a latency histogram for each command.")
LATENCY_TRACKING_INFO_PERCENTILES: Option[tuple[float, ...]] = Option(
    "latency-tracking-info-percentiles",
    Percentiles(),
    (50, 99, 99.9),
    "The percentiles in INFO latencystats.",
)
NOTIFY_KEYSPACE_EVENTS: Option[frozenset[str]] = Option(
    "notify-keyspace-events", EventClasses(), frozenset(), "The classes of keyspace event to publish."
)
TRACKING_TABLE_MAX_KEYS = Option(
    "tracking-table-max-keys", Integer(), 1_000_000, "Keys remembered for client-side caching. 0 is no limit."
)
