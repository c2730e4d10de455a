"""The command line."""

import gc

# Importing makes little garbage, yet at the usual 700 the collector takes a fifth of a command's start.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    # Imported here, so that `kubectl slotkeeper` does not pay for it.
    from slotkeeper_operator.cli.commands import app

    try:
        app()
    finally:
        # Spares the collection at exit.
        gc.freeze()
