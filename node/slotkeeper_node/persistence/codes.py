"""The numbers that the RDB format is made of."""

from enum import IntEnum

MAGIC = b"REDIS"
WRITTEN_VERSION = 10
NEWEST_READ_VERSION = 11
FIRST_VERSION_WITH_CHECKSUM = 5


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


class Opcode(IntEnum):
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
