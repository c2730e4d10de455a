"""The command line."""


def main() -> None:
    # Imported here, so that `kubectl slotkeeper` does not pay for it.
    from slotkeeper_operator.cli.commands import app

    app()
