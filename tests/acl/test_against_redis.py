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
def test_acl(both, seed):
    def tidy(reply):
        # Redis 7.0 shows command rules in an order of its hash table's choosing.
        return without(b"commands")(reply)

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
