"""What a node makes of the files that it starts from."""

from slotkeeper_node.replication.durability import Durability
from slotkeeper_node.replication.history import Bookmark
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.replication.trail import Source, Trail


def judge_source(found: Source, trail: Trail, durability: Durability, *, untouched: bool) -> Source:
    """`found` is what the kinds of file suggest. Data that cannot be vouched for loses its tickets."""
    if found is Source.LOG and not trail.position.streams and untouched:
        # It was made by an earlier start, which had found none.
        found = Source.MISSING_LOG
    if not durability.has_roster:
        return found
    return Source.INTACT if durability.vouch_for_data(from_log=found is Source.LOG) else Source.INCOMPLETE


def resume_stream(stream: Stream, trail: Trail, source: Source, database_count: int) -> None:
    """Without a bookmark that can be trusted, the data keeps its position but no copy resumes from it."""
    bookmark, position = trail.bookmark, trail.position
    if bookmark and bookmark.database < database_count and source is not Source.INCOMPLETE:
        stream.restart(bookmark, position)
    elif position.streams:
        stream.restart(Bookmark(*position.streams[0]), position)
        stream.history.abandon()
