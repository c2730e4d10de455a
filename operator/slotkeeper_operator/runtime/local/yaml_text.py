"""Reading YAML, with errors that name the line. No message quotes a value, which may be a password."""

import logging
import re
from typing import Any

import yaml
from yaml.reader import ReaderError

from slotkeeper_operator.spec import ManifestError

log = logging.getLogger(__name__)

# Aliases let a small file stand for an endless one.
_MOST_VALUES = 100_000
# Such a name may be a password.
_NAME_IN_ERROR = re.compile(r"(undefined alias|for the tag|tag handle) .*")
_LOOK_ALIKES = {"\t": "a tab", "\N{NO-BREAK SPACE}": "a no-break space"}


def load_documents(text: bytes, source: str) -> list[Any]:
    try:
        for root in yaml.compose_all(text, yaml.SafeLoader):
            _check(root, source)
        return [document for document in yaml.safe_load_all(text) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = _look_alike(text, line) or _NAME_IN_ERROR.sub(
            r"\1. Quote a value that begins with * or !", error.problem or ""
        )
        raise ManifestError(f"{source}, line {line}: not valid YAML: {cause}") from None
    except ReaderError as error:
        cause = "a control character" if error.encoding == "unicode" else f"not {error.encoding.upper()}"
        raise ManifestError(f"{source}: position {error.position} is {cause}. Save it as UTF-8") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise ManifestError(f"{source}: not valid YAML") from None


def _check(root: yaml.Node, source: str) -> None:
    waiting, count = [root], 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            _warn_of_repeats([key for key, _ in node.value if isinstance(key, yaml.ScalarNode)], source)
            inner = [part for pair in node.value for part in pair]
        else:
            inner = node.value if isinstance(node, yaml.SequenceNode) else []
        if (count := count + len(inner)) > _MOST_VALUES:
            raise ManifestError(f"{source}: holds more than {_MOST_VALUES:,} values, aliases included")
        waiting += inner


def _warn_of_repeats(keys: list[yaml.ScalarNode], source: str) -> None:
    seen = set()
    for key in keys:
        if key.value in seen and key.value != "<<":
            line = key.start_mark.line + 1
            log.warning("%s, line %d: %s is given twice. The last one counts", source, line, key.value)
        seen.add(key.value)


def _look_alike(text: bytes, line: int) -> str | None:
    """The parser stumbles over a no-break space only on the line after it."""
    lines = text.decode(errors="replace").split("\n")
    for number in range(max(line - 1, 1), min(line, len(lines)) + 1):
        for character, name in _LOOK_ALIKES.items():
            if character in lines[number - 1]:
                return f"line {number} has {name}. Use plain spaces"
    return None
