"""Messages that nobody asked for just now: channels, keyspace events and cache invalidations."""
