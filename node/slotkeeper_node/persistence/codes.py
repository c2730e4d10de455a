"""The numbers that the RDB format is made of."""

from enum import Enum, IntEnum

MAGIC = b"REDIS"
VALKEY_MAGIC = b"VALKEY"
NEWEST_REDIS_VERSION = 14
# Valkey left Redis's numbering here, and gives some of the later codes its own meanings.
VALKEY_VERSION = 80
FIRST_VERSION_WITH_CHECKSUM = 5


class Dialect(Enum):
    """The versions that the node writes. The first holds everything but the deadlines of hash fields."""

    COMMON = 10
    REDIS = 12
    VALKEY = VALKEY_VERSION

    @property
    def header(self) -> bytes:
        return (
            b"%s%03d" % (VALKEY_MAGIC, self.value)
            if self is Dialect.VALKEY
            else b"%s%04d" % (MAGIC, self.value)
        )


class ValueType(IntEnum):
    STRING = 0
    LIST = 1
    SET = 2
    ZSET = 3
    HASH = 4
    ZSET_2 = 5
    MODULE = 6
    MODULE_2 = 7
    HASH_ZIPMAP = 9
    LIST_ZIPLIST = 10
    SET_INTSET = 11
    ZSET_ZIPLIST = 12
    HASH_ZIPLIST = 13
    LIST_QUICKLIST = 14
    STREAM = 15
    HASH_LISTPACK = 16
    ZSET_LISTPACK = 17
    LIST_QUICKLIST_2 = 18
    STREAM_2 = 19
    SET_LISTPACK = 20
    STREAM_3 = 21
    VALKEY_TIMED_HASH = 22
    TIMED_HASH = 24
    TIMED_HASH_LISTPACK = 25
    STREAM_4 = 26
    STREAM_5 = 27
    ARRAY = 28


class Opcode(IntEnum):
    # In Valkey's files, a slot that is being imported.
    KEY_METADATA = 243
    SLOT_SIZES = 244
    FUNCTION = 245
    PRERELEASE_FUNCTION = 246
    MODULE_AUX = 247
    IDLE = 248
    FREQUENCY = 249
    AUX = 250
    RESIZE_DB = 251
    DEADLINE_MS = 252
    DEADLINE_SECONDS = 253
    SELECT_DB = 254
    END = 255
