"""Redis's file formats: RDB, DUMP payloads and the append-only file. Nothing here knows of a server."""
