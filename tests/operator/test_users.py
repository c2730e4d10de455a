"""What `spec.users` may say, and what the nodes are given for it."""

import random

import pytest

from slotkeeper_operator.spec import API_VERSION, KIND, ManifestError, Spec, parse_manifest
from slotkeeper_operator.spec.access import refuse_users
from slotkeeper_operator.spec.credentials import Credentials, passwords_in
from slotkeeper_operator.spec.rules import RuleError, parse_rules
from slotkeeper_operator.spec.settings import Placement, Settings
from slotkeeper_operator.spec.vocabulary import LATER_NAMES, NAMES
from tests.commands.test_command_table import FROM_PRIMARIES

SHOP = {"name": "shop", "secretName": "login", "rules": "~shop:* +@all"}
CREDENTIALS = Credentials(("key",), "sesame", logins={"shop": ("hunter2",)})


def spec_of(*users, **fields):
    return Spec.model_validate({"users": list(users), **fields})


@pytest.mark.parametrize(
    ("users", "complaint"),
    [
        ([SHOP | {"name": "slotkeeper-operator"}], "slotkeeper-operator: names that begin with"),
        ([SHOP | {"name": "shop on\nport 1"}], "spec.users.0.name: String should match"),
        ([SHOP | {"name": "shop\n"}], "spec.users.0.name: String should match"),
        ([SHOP, SHOP], "shop is declared twice"),
        ([{"name": "shop", "rules": "+get"}], "shop needs a secretName"),
        ([SHOP | {"name": "default"}], "its password is that of spec.auth"),
        ([{"name": "default", "rules": False}], 'write "off" in quotes'),
        ([SHOP | {"rule": "+get"}], "did you mean rules"),
        ([SHOP | {"rules": "+get " * 300}], "at most 1024"),
        ([SHOP | {"name": f"user{number}"} for number in range(65)], "at most 64"),
    ],
)
def test_a_bad_entry_is_refused(users, complaint):
    document = {"apiVersion": API_VERSION, "kind": KIND, "metadata": {"name": "a"}, "spec": {"users": users}}
    with pytest.raises(ManifestError, match=complaint):
        parse_manifest(document)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("+get >hunter2", "word 2 of the rules would change the passwords"),
        ("(+get >hunter2)", "word 2 of the rules would change the passwords"),
        ("NoPass", "would change the passwords"),
        ("reset", "would change the passwords"),
        ("+get +hunter2", "word 2 of the rules names no command"),
        ("+@hunter2", "names no command or category"),
        ("+select|0", "names no command"),
        ("+\N{KELVIN SIGN}eys", "names no command"),
        ("+get\nuser hunter2 on", "word 2 of the rules is none of"),
        ('~hunter2" "+@all', "has a quote"),
        ("~hunter2\0", "control character"),
        ("allkeys ~hunter2", "after one that allows every key"),
        ("%R~* %W~* ~hunter2", "after one that allows every key"),
        ("&* &hunter2", "after one that allows every channel"),
        ("(+get ~hunter2", "not closed"),
        ("((+get))", "is none of"),
        ("(off)", "is none of"),
    ],
)
def test_a_bad_rule_is_refused_by_its_user_and_its_place_and_is_not_quoted(rules, cause):
    refusal = refuse_users(spec_of(SHOP | {"rules": rules}), ["shop"])
    assert refusal.startswith("spec.users: the user shop: ")
    assert cause in refusal
    assert "hunter2" not in refusal


def test_a_user_whose_secret_has_no_password_is_refused():
    assert passwords_in({"password": " ", "previousPassword": "old"}) == ()
    assert "shop: there is no Secret login" in refuse_users(spec_of(SHOP), [])


def test_the_default_user_is_confined_only_where_the_log_does_not_need_its_rights():
    confined = {"name": "default", "rules": "~cache:* +get"}
    assert "append-only file" in refuse_users(spec_of(confined, engine="redis"), [])
    assert "Change the engine first" in refuse_users(spec_of(confined), [], mixed=True)
    assert refuse_users(spec_of(confined), []) is None
    assert refuse_users(spec_of(confined, engine="redis", config={"appendonly": False}), []) is None
    assert refuse_users(spec_of(confined | {"rules": "off"}, engine="redis"), []) is None


@pytest.mark.parametrize("rules", ["+@all -HEXPIRE", "+get (+hexpire)", "(~a +hexpire ~b)"])
def test_a_later_command_is_named_only_where_every_member_has_it(rules):
    shop = SHOP | {"rules": rules}
    assert refuse_users(spec_of(shop), ["shop"]) is None
    assert "name hexpire, which stock Redis may lack" in refuse_users(spec_of(shop, engine="redis"), ["shop"])
    assert "Change the engine first" in refuse_users(spec_of(shop), ["shop"], mixed=True)
    assert refuse_users(spec_of(SHOP | {"rules": "~hexpire +@hash"}, engine="redis"), ["shop"]) is None


@pytest.mark.parametrize("engine", ["redis", "slotkeeper"])
def test_the_vocabulary_is_the_servers(servers, engine):
    node = servers.start(engine)
    known = [*node("COMMAND", "LIST"), *(b"@" + name for name in [b"all", *node("ACL", "CAT")])]
    assert {name.decode() for name in known} - FROM_PRIMARIES == (
        NAMES - LATER_NAMES if engine == "redis" else NAMES
    )


@pytest.mark.parametrize("engine", ["redis", "slotkeeper"])
def test_the_server_takes_whatever_rules_pass(servers, engine):
    node, chance, passed = servers.start(engine), random.Random(0), 0
    node("CONFIG", "SET", "acl-pubsub-default", "allchannels")
    words = "~* ~a ~é\\ ~(a) ~ %R~* %W~* %RW~* %W~a allkeys resetkeys &* &a & resetchannels +GET -config|set"
    words += " +@read -@all off ( ) () (~a (&a (+get) ~b) &*) ~))"
    for _ in range(3000):
        text = " ".join(chance.choices(words.split(), k=chance.randint(1, 5)))
        try:
            rights = parse_rules(text).rights
        except RuleError:
            continue
        passed += 1
        assert node("ACL", "SETUSER", "tried", "reset", *rights) == "OK", text
    assert passed > 500


def test_users_restart_nothing_and_no_file_holds_a_password():
    plain, declared = Settings(Spec(), CREDENTIALS), Settings(spec_of(SHOP), CREDENTIALS)
    assert (declared.revision(), declared.digest != plain.digest) == (plain.revision(), True)
    assert "hunter2" not in declared.render(Placement(7000, "/data", ("*",))) + repr(declared)


def test_a_cluster_with_no_users_keeps_the_digest_that_it_had():
    credentials = Credentials(("key",), "sesame", logins={"default": ("sesame",)})
    assert Settings(Spec(), credentials).digest[:16] == "19a27bcd5fe5e8b8"


@pytest.mark.parametrize("sentinel", [False, True])
def test_no_application_logs_in_during_a_restore(sentinel):
    spec = spec_of(SHOP, {"name": "default", "rules": "on +get"}, mode="sentinel")
    users = Settings(spec, CREDENTIALS, closed=True).users(sentinel=sentinel)
    assert {name for name, rules in users.items() if "on" not in rules} == {"shop", "default"}
