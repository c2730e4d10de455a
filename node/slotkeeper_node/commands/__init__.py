"""A module per family of commands. Each command is declared once, on its handler."""
