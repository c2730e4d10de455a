import random

import pytest

from slotkeeper_node.acl.directory import AclError, Directory, parse_acl_file
from slotkeeper_node.acl.log import Refusal, RefusalLog
from slotkeeper_node.acl.selector import READ, WRITE, Reason, Request

VOCABULARY = {
    "get": {"read", "string"},
    "set": {"write", "string"},
    "select": {"connection"},
    "publish": {"pubsub"},
    "config": {"slow"},
    "config|get": {"admin", "slow"},
    "config|set": {"admin", "slow", "dangerous"},
}


def profile(rules):
    directory = Directory(VOCABULARY)
    directory.set_user(b"u", rules.split())
    return directory.get(b"u").profile


def test_one_selector_must_allow_the_whole_request():
    user = profile(b"+get %R~a* (+set ~b*)")
    assert user.check(Request("get", keys=[(b"a1", READ)])) is None
    assert user.check(Request("set", keys=[(b"b1", WRITE)])) is None
    assert user.check(Request("set", keys=[(b"a1", WRITE)])).reason is Reason.KEY
    assert user.check(Request("get", keys=[(b"a1", READ), (b"b1", READ)])).subject == b"b1"
    assert user.check(Request("publish")).reason is Reason.COMMAND


def test_a_pattern_subscription_must_be_granted_to_the_letter():
    user = profile(b"&news.*")
    assert user.may_listen([b"news.art"], [b"news.*"])
    assert not user.may_listen([], [b"news.a*"])


def test_a_description_rebuilds_the_same_permissions():
    rules = b"""+@all -@all +get -get +@string -@string -@write +@slow -@admin +config -config +config|get
    -config|set +select|0 +select -select %R~a %W~a %R~* %W~* resetkeys
    &c resetchannels >pw nopass on off""".split()
    chance = random.Random(1)
    for _ in range(500):
        try:
            user = profile(b" ".join(chance.choices(rules, k=8)))
        except AclError:
            continue
        rebuilt = profile(b" ".join(user.describe()))
        assert (rebuilt.root.commands, rebuilt.root.first_arguments) == (
            user.root.commands,
            user.root.first_arguments,
        )
        assert (rebuilt.root.keys, rebuilt.root.channels) == (user.root.keys, user.root.channels)
        assert (rebuilt.flags(), rebuilt.password_hashes) == (user.flags(), user.password_hashes)


def test_repeating_rules_does_not_grow_a_user():
    assert profile(b"+get -get " * 100 + b"+get").root.command_rules == ("-@all", "+get")


def test_a_bad_file_changes_nobody_and_shows_no_password():
    directory = Directory(VOCABULARY)
    before = directory.describe()
    lines = [
        b"user default off",
        b"user a on hunter2",
        b"user b +gte",
        b"user c (+gte >hunter2)",
        b"user d (hunter2",
    ]
    with pytest.raises(AclError, match=r"users.acl:2: Syntax error. users.acl:3: .*'\+gte'") as error:
        directory.replace_all(parse_acl_file(lines, "users.acl"))
    assert "hunter2" not in str(error.value)
    assert directory.describe() == before


def test_the_log_counts_repeats_within_a_minute_and_is_bounded():
    log, refusal = RefusalLog(), Refusal("key", "toplevel", b"k", b"u")
    log.resize(2)
    for now in (0, 50, 100, 200, 300, 301):
        log.record(refusal, b"client", now * 1000)
    assert [(entry.count, entry.updated) for entry in log.entries] == [(2, 301_000), (1, 200_000)]
