"""A data side that holds nothing, and so is never behind."""

from slotkeeper_node.replication.position import Position
from slotkeeper_node.replication.trail import Source


class NoData:
    """Implements `cluster.environment.Data`. The bus link to the primary stands for the stream."""

    offset = 1
    position = Position.at("0" * 40, offset)
    source = Source.LOG
    ticket = None
    in_sync_ids = ()

    def __init__(self):
        self._primary = None

    @property
    def linked(self):
        return self._primary is not None and self._primary.connected

    @property
    def drained(self):
        return not self.linked

    def follow(self, primary, *, same_shard):
        self._primary = primary

    def unfollow(self):
        self._primary = None

    def link_down_for(self):
        return 0

    def acknowledged(self, replica):
        return self.offset

    def after_script(self, action):
        action()

    def finish_writes(self):
        return True

    def slots_with_keys(self, slots):
        return []

    def replicated_slots(self):
        return []

    def _ignore(self, *_, **__):
        """There is nothing to act on."""

    resume = promote = pause_writes = keep_keys = _ignore
    drop_slot = set_slots_aside = replicate_slot_state = revoked = _ignore
