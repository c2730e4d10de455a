import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotkeeper_node.config.glob import matcher
from slotkeeper_node.config.words import join_words, split_words


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b"", []),
        (b"  set \t a  b \r\n", [b"set", b"a", b"b"]),
        (b"a \"b c\" 'd e' \"\" ''", [b"a", b"b c", b"d e", b"", b""]),
        (rb'"\x41\x4g\n\"\\\q"', [b'Ax4g\n"\\q']),
        (rb"'it\'s \n'", [rb"it's \n"]),
        (b'pre"fixed word" back\\slash', [b"prefixed word", b"back\\slash"]),
    ],
)
def test_lines_split_into_words(line, words):
    assert split_words(line) == words


@pytest.mark.parametrize("line", [b'"open', b"'open", b'"closed"early', b"'a''b'", rb'"escaped\"', rb"'a\'"])
def test_unbalanced_quotes_are_refused(line):
    with pytest.raises(ValueError, match="unbalanced"):
        split_words(line)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.binary()))
def test_any_words_survive_a_round_trip_on_one_line(words):
    line = join_words(words)
    assert split_words(line) == words
    assert len(line.splitlines()) <= 1


@pytest.mark.parametrize(
    ("pattern", "matching", "others"),
    [
        (b"*", [b"", b"a\nb"], []),
        (b"user:*", [b"user:", b"user:1"], [b"user", b"User:1"]),
        (b"h?llo", [b"hello", b"h\nllo"], [b"hllo"]),
        (b"*a*b", [b"ab", b"xaxbxb"], [b"ba", b"abx"]),
        (b"[a-c][^x]", [b"by"], [b"bx", b"dy"]),
        (b"[c-a]", [b"b"], [b"-"]),
        (rb"a\*", [b"a*"], [b"ab"]),
        (b"[]", [], [b"", b"]", b"[]"]),
        (b"[ab", [b"a"], [b"[ab"]),
        (b"a\\", [b"a\\"], [b"a"]),
        (b"?" * 300 + b"*", [b"x" * 300, b"x" * 301], [b"x" * 299]),
    ],
)
def test_patterns(pattern, matching, others):
    assert list(filter(matcher(pattern), matching + others)) == matching


def test_case_can_be_ignored():
    assert matcher(b"MAX[a-n]*", nocase=True)(b"maxMemory")


def test_many_stars_do_not_backtrack():
    # A backtracking matcher would need some 10**40 steps.
    assert not matcher(b"a*" * 60 + b"b")(b"a" * 200)
