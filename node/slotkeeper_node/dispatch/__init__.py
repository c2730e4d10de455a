"""From a request to its reply: declarations, guards, the one write path, and the release of replies."""
