"""The redis.conf reader, and CONFIG REWRITE of whatever it accepts."""

import random

from slotkeeper_node.config import source
from slotkeeper_node.config.catalog import all_options
from slotkeeper_node.config.loader import Loader
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.rewrite import rewrite_lines
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.config.words import as_bytes

OPTIONS = all_options()
WORDS = (
    b"yes NO 0 1 -1 60 1gb 99.5 nan 50% ' \\ # KEA normal no one failover alldbs db=1 \xff \xc2\xb2".split()
)
WORDS += [b"9" * 5000, b'"', b'""', b'" "', b'"1  2"', rb'"\x00"', rb'"\xff"', rb'"a\nb"']


def load(lines):
    settings = Settings()
    # An include would read whichever file the fuzzer happened to name.
    Loader(settings).apply(line for line in source.parse_lines(lines, "fuzz") if line.name != "include")
    return settings


def shown(settings):
    return {option.name: option.kind.render(settings[option]) for option in OPTIONS}


def check(content):
    """A file is refused with ConfigError, or it loads and means the same once rewritten. True if it loads."""
    try:
        lines = source.split_lines(content, "fuzz")
        settings = load(lines)
    except ConfigError:
        return False
    assert shown(load(rewrite_lines(lines, settings))) == shown(settings), content
    return True


def samples(seed, count):
    chance = random.Random(seed)
    for _ in range(count):
        lines = []
        for option in chance.choices(OPTIONS, k=chance.randint(1, 2)):
            choices = [*WORDS, *[as_bytes(option.kind.render(option.default))] * 10]
            words = chance.choices(choices, k=chance.choice((1, 1, 1, 1, 2, 4)))
            name = chance.choice([option.name, *option.aliases] * 10 + ["user", "vm-enabled"])
            lines.append(b" ".join([name.encode(), *words]))
        yield b"\n".join(lines)
