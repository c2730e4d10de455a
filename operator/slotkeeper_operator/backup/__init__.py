"""Taking backups and restoring them. This runs in a process of its own, never in the operator's."""


class BackupError(Exception):
    """Something that trying again at once would not mend. The message is one line, and holds no secret."""
