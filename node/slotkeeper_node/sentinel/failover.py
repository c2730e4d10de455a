"""One attempt at a failover: stand for election, promote a replica, and repoint the others."""

from enum import Enum, StrEnum, auto

from slotkeeper_node.sentinel.election import Outcome, cast_vote, count_votes
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import DataNode
from slotkeeper_node.sentinel.messages import PRIMARY
from slotkeeper_node.sentinel.outbox import NOTABLE
from slotkeeper_node.sentinel.selection import best_replica, is_loading


class Stage(StrEnum):
    """Named as SENTINEL MASTER shows them."""

    ELECTION = "wait_start"
    SELECTION = "select_slave"
    PROMOTION = "wait_promotion"
    REPOINTING = "reconf_slaves"


class Progress(StrEnum):
    """Of one replica that is being repointed. Named as its flags show them."""

    SENT = "reconf_sent"
    SYNCING = "reconf_inprog"
    DONE = "reconf_done"


class Ending(Enum):
    COMPLETE = auto()
    ABANDONED = auto()
    UNDECIDED = auto()
    """No leader came of the election, so another can be held at once."""


class Failover:
    def __init__(self, group: Group, *, forced: bool) -> None:
        """A forced failover needs no votes."""
        self.forced = forced
        self.epoch = group.context.epoch + 1
        self.stage = Stage.ELECTION
        self.chosen: DataNode | None = None
        self.progress: dict[DataNode, Progress] = {}
        self._group = group
        self._stage_began = self._now()
        self._repointed_at: dict[DataNode, int] = {}

        group.raise_epoch(self.epoch)
        group.announce("+try-failover", group.primary)
        cast_vote(group, group.context.my_id, self.epoch)
        self._vote_revision = group.context.outbox.revision

    @property
    def promoted(self) -> DataNode | None:
        """The new primary, once it has said that it is one."""
        return self.chosen if self.stage is Stage.REPOINTING else None

    def advance(self) -> Ending | None:
        """Goes as far as what is known allows."""
        while True:
            stage = self.stage
            if stage is Stage.ELECTION:
                ending = self._await_votes()
            elif self.chosen is None:
                ending = self._select()
            elif stage is Stage.PROMOTION:
                ending = self._await_promotion(self.chosen)
            else:
                ending = self._repoint(self.chosen)
            if ending or self.stage is stage:
                return ending

    def _now(self) -> int:
        return self._group.context.clock()

    def _elapsed(self) -> int:
        return self._now() - self._stage_began

    def _enter(self, stage: Stage) -> None:
        self.stage, self._stage_began = stage, self._now()

    def _abandon(self, reason: str, ending: Ending = Ending.ABANDONED) -> Ending:
        self._group.announce(f"-failover-abort-{reason}", self._group.primary)
        return ending

    def _await_votes(self) -> Ending | None:
        group, context = self._group, self._group.context
        outcome = Outcome.WON if self.forced else count_votes(group, self.epoch)
        if outcome is Outcome.WON and context.outbox.saved_revision >= self._vote_revision:
            group.announce("+elected-leader", group.primary)
            group.announce("+failover-state-select-slave", group.primary)
            self._enter(Stage.SELECTION)
            for node in group.replicas:
                node.ask_for_report()
            return None
        if outcome is Outcome.LOST:
            return self._abandon("not-elected")
        if outcome is Outcome.SPLIT:
            return self._abandon("not-elected", Ending.UNDECIDED)
        if self._elapsed() > min(context.timings.election_timeout, group.options.failover_timeout):
            # Some peers never answered. Had they made another the leader, it would have promoted by now.
            promoted = any(node.report.role == PRIMARY and not node.is_down for node in group.replicas)
            return self._abandon("not-elected", Ending.ABANDONED if promoted else Ending.UNDECIDED)
        return None

    def _select(self) -> Ending | None:
        group = self._group
        # Offsets are compared as they are now, not as they were at the last routine report.
        awaited = any(
            not node.is_down and (node.reported_at or 0) <= self._stage_began for node in group.replicas
        )
        if awaited and self._elapsed() < group.context.timings.ping_period:
            return None
        self.chosen = best_replica(group)
        if self.chosen is None:
            # The next attempt would come only after twice the timeout.
            patient = group.primary.is_down and self._elapsed() < group.options.failover_timeout
            if patient and any(map(is_loading, group.replicas)):
                return None
            return self._abandon("no-good-slave")
        group.announce("+selected-slave", self.chosen)
        group.announce("+failover-state-send-slaveof-noone", self.chosen, level=NOTABLE)
        self.chosen.follow(None)
        group.announce("+failover-state-wait-promotion", self.chosen, level=NOTABLE)
        self._enter(Stage.PROMOTION)
        return None

    def _await_promotion(self, chosen: DataNode) -> Ending | None:
        group = self._group
        if chosen.report.role != PRIMARY or (chosen.reported_at or 0) <= self._stage_began:
            return (
                self._abandon("slave-timeout") if self._elapsed() > group.options.failover_timeout else None
            )
        group.config_epoch = self.epoch
        group.context.outbox.save()
        self._enter(Stage.REPOINTING)
        group.announce("+promoted-slave", chosen)
        group.announce("+failover-state-reconf-slaves", group.primary)
        group.tell_clients("leader", chosen.address)
        for instance in group:
            instance.hello_due = self._now()
        # Each write that the old primary still takes will be lost, so it is not left for later.
        if not group.primary.is_down and group.primary.can_reconfigure:
            group.primary.follow(chosen.address)
        return None

    def _repoint(self, chosen: DataNode) -> Ending | None:
        group = self._group
        others = [node for node in group.replicas if node is not chosen and not node.is_down]
        for node in others:
            self._note_progress(node, chosen)
        overdue = self._elapsed() > group.options.failover_timeout
        free = group.options.parallel_syncs - sum(
            self.progress.get(node, Progress.DONE) != Progress.DONE for node in others
        )
        ready = [node for node in others if node not in self.progress and node.can_reconfigure]
        for node in ready if overdue else ready[: max(free, 0)]:
            node.follow(chosen.address)
            self.progress[node], self._repointed_at[node] = Progress.SENT, self._now()
            group.announce("+slave-reconf-sent-be" if overdue else "+slave-reconf-sent", node, level=NOTABLE)
        # If the new primary fails in turn, this failover must end for the next to begin.
        if overdue:
            group.announce("+failover-end-for-timeout", group.primary)
        elif not chosen.is_down and any(self.progress.get(node) != Progress.DONE for node in others):
            return None
        group.announce("+failover-end", group.primary)
        return Ending.COMPLETE

    def _note_progress(self, node: DataNode, chosen: DataNode) -> None:
        group, follows = self._group, node.report.follows
        if self.progress.get(node) is Progress.SENT:
            if follows and group.context.names.same(follows, chosen.address):
                self.progress[node] = Progress.SYNCING
                group.announce("+slave-reconf-inprog", node, level=NOTABLE)
            elif self._now() - self._repointed_at[node] > group.context.timings.slave_reconf_timeout:
                self.progress[node] = Progress.DONE
                group.announce("-slave-reconf-sent-timeout", node, level=NOTABLE)
        if self.progress.get(node) is Progress.SYNCING and node.report.link_up:
            self.progress[node] = Progress.DONE
            group.announce("+slave-reconf-done", node, level=NOTABLE)
