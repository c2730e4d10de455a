"""Passwords and access control lists."""

from slotkeeper_node.config.kinds import Choice, Integer, Text
from slotkeeper_node.config.option import Option

REQUIREPASS = Option(
    "requirepass", Text(), "", "The default user's password.", secret=True, irreversible=True
)
ACLFILE = Option("aclfile", Text(), "", "A file of `user` lines, for ACL LOAD and ACL SAVE.", mutable=False)
ACLLOG_MAX_LEN = Option("acllog-max-len", Integer(), 128, "Entries that ACL LOG keeps.")
ACL_PUBSUB_DEFAULT = Option(
    "acl-pubsub-default",
    Choice("allchannels", "resetchannels"),
    "resetchannels",
    "The channels that a new user may use.",
)
