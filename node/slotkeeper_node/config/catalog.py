"""Every option that the modules of `config.options` declare."""

import importlib
import pkgutil
from functools import cache
from typing import Any

from slotkeeper_node.config import options
from slotkeeper_node.config.option import Option


@cache
def options_by_area() -> dict[str, list[Option[Any]]]:
    areas = {}
    for area in sorted(module.name for module in pkgutil.iter_modules(options.__path__)):
        declared: list[Option[Any]] = []
        for value in vars(importlib.import_module(f"{options.__name__}.{area}")).values():
            group = value if isinstance(value, tuple) else (value,)
            declared += (option for option in group if isinstance(option, Option))
        areas[area] = declared
    return areas


@cache
def options_by_name() -> dict[str, Option[Any]]:
    """Options under their names and their aliases."""
    index: dict[str, Option[Any]] = {}
    for declared in options_by_area().values():
        for option in declared:
            for name in (option.name, *option.aliases):
                if index.setdefault(name, option) is not option:
                    raise RuntimeError(f"the option {name} is declared twice")
    return index


def all_options() -> list[Option[Any]]:
    return list(dict.fromkeys(options_by_name().values()))


def find_option(name: str) -> Option[Any] | None:
    return options_by_name().get(name.lower())
