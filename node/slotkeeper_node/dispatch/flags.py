"""The small vocabularies that dispatch decides by."""

from enum import Enum, IntEnum, IntFlag, auto


class Flag(IntFlag):
    """What a command is. COMMAND lists these in lower case, in this order, except for those in HIDDEN."""

    WRITE = auto()
    READONLY = auto()
    DENYOOM = auto()
    ADMIN = auto()
    PUBSUB = auto()
    NOSCRIPT = auto()
    BLOCKING = auto()
    LOADING = auto()
    STALE = auto()
    SKIP_MONITOR = auto()
    SKIP_SLOWLOG = auto()
    ASKING = auto()
    FAST = auto()
    NO_AUTH = auto()
    NO_MANDATORY_KEYS = auto()
    NO_ASYNC_LOADING = auto()
    NO_MULTI = auto()
    MOVABLEKEYS = auto()
    ALLOW_BUSY = auto()

    MAY_REPLICATE = auto()
    PROTECTED = auto()
    SENTINEL = auto()  # also offered in sentinel mode
    UNQUEUED = auto()  # runs at once inside MULTI
    RUNS_TRANSACTION = auto()  # takes on the flags of the queued commands
    INTERRUPTIBLE = auto()  # may call Dispatcher.breathe()
    BULKY = auto()  # has a large argument that a guard prepares before it runs
    LISTS_KEYS = auto()  # may leave it to a guard to name its keys


HIDDEN = (
    Flag.MAY_REPLICATE
    | Flag.PROTECTED
    | Flag.SENTINEL
    | Flag.UNQUEUED
    | Flag.RUNS_TRANSACTION
    | Flag.INTERRUPTIBLE
    | Flag.BULKY
    | Flag.LISTS_KEYS
)


class Mark(IntFlag):
    """A state that a client is in. Hooks can be limited to clients that have one."""

    UNAUTHENTICATED = auto()
    RESTRICTED = auto()  # its ACL user may not do everything
    SUBSCRIBED = auto()
    MONITOR = auto()
    TRACKING = auto()
    REPLICA = auto()
    READONLY = auto()
    NO_EVICT = auto()
    ASKING = auto()
    CACHING = auto()
    EXTERNAL = auto()  # it came in by `external-port`
    NO_TOUCH = auto()


# These last for one command, or for one transaction.
FLEETING = Mark.ASKING | Mark.CACHING


class Origin(Enum):
    """Where a client's commands come from."""

    NETWORK = auto()
    PRIMARY = auto()
    LOG = auto()
    SCRIPT = auto()


class Audience(IntFlag):
    """Who is told of a write."""

    LOG = auto()
    REPLICAS = auto()
    ALL = LOG | REPLICAS


class Stage(IntEnum):
    """The order in which guards run. It decides which error a client gets when several apply."""

    PROTECTED = auto()
    AUTH = auto()
    ACL = auto()
    LISTING = auto()
    CLUSTER = auto()
    MEMORY = auto()
    DISK = auto()
    DEMOTED_IN_PAUSE = auto()
    ENOUGH_REPLICAS = auto()
    READ_ONLY = auto()
    SUBSCRIBED = auto()
    STALE = auto()
    LOADING = auto()
    BUSY = auto()
    REPLICA_LINK = auto()
    PAUSE = auto()
    KEY_IN_FLIGHT = auto()
    ENROLMENT = auto()
