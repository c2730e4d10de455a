"""Generated rules give a user the permissions that they give in Redis."""

import pytest

from tests.support.differential import SEEDS, compare, without

RULES = """
    on off nopass resetpass reset >one >two <one #bad ~* ~a* %R~b* %W~b* %RW~c %X~d resetkeys &* &news.*
    resetchannels +@all -@all +@read -@write +@pubsub +@nothing +get -get +set +mget +config -config|set
    +config|get +config|x +select|0 +get| +client|id|x +nonsense ()
    clearselectors sanitize-payload junk
""".split()  # noqa: SIM905
REQUESTS = [
    "GET <key>",
    "SET <key> 1 [GET]",
    "MGET {<key>}",
    "DEL <key>",
    "RENAME <key> <key>",
    "STRLEN <key>",
]
REQUESTS += [
    "SELECT 0|1",
    "CONFIG GET|SET x y",
    "PUBLISH|SPUBLISH news.a|other x",
    "PSUBSCRIBE news.*|news.a*",
    "AUTH x",
]


@pytest.mark.parametrize("seed", SEEDS)
def test_acl(both_today, seed):
    compare_rules(both_today, seed, without(b"commands"))


@pytest.mark.parametrize("seed", SEEDS)
def test_rules_grant_what_they_do_in_redis_7_0(both, seed):
    def tidy(reply):
        if isinstance(reply, bytes):
            return reply.partition(b" has no permissions ")[2] or reply
        return without(b"commands", b"flags")(reply)

    compare_rules(both, seed, tidy)


def compare_rules(both, seed, tidy):
    templates = ["ACL SETUSER u|v {<rule>}", "ACL SETUSER u|v <rule>"] * 6 + [
        f"ACL DRYRUN u|v {r}" for r in REQUESTS
    ]
    templates += [
        "ACL GETUSER u|v",
        "ACL GETUSER u",
        "ACL USERS|WHOAMI",
        "ACL DELUSER v|default",
        "ACL GENPASS 0|4097",
    ]
    for wire in both:
        wire("ACL", "DELUSER", "u", "v")
    pools = {"rule": [*RULES, "(+get ~b*)", "(+set %W~a*)", "(+publish &other)", "(on)"]}
    compare(*both, templates, seed=seed, steps=2500, pools=pools, normalise={"ACL": tidy}, damage=0)
