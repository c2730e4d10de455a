"""Redis 7's append-only file: a folder with a base, the increments since, and a manifest that lists them."""
