import pytest

from slotkeeper_node.config.catalog import all_options
from slotkeeper_operator.spec import Spec, options
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Placement, Settings

PLACEMENT = Placement(7000, "/data", ("127.0.0.1",))
CREDENTIALS = Credentials(("the-key",), "the-password")


def settings(credentials=CREDENTIALS, mixed=False, **fields):
    return Settings(Spec.model_validate(fields), credentials, mixed)


@pytest.mark.parametrize("engine", ["redis", "slotkeeper"])
def test_the_table_of_live_options_agrees_with_the_server(servers, engine):
    node = servers.start(engine)
    own = options.SLOTKEEPER_DEFAULTS if engine == "slotkeeper" else {}
    for name, default in (options.LIVE_DEFAULTS | own).items():
        assert node("CONFIG", "SET", name, default) == "OK", name


def test_a_value_stays_one_argument():
    text = settings(config={"proc-title-template": 'a" port "1 \\'}).render(PLACEMENT)
    assert 'proc-title-template "a\\x22 port \\x221 \\x5c"\n' in text


def test_the_users_password_is_in_no_file_and_no_repr():
    assert "the-password" not in settings().render(PLACEMENT)
    assert "the-password" not in repr(settings())
    assert "the-key" not in repr(settings()) + settings().render(PLACEMENT)


@pytest.mark.parametrize(
    ("changed", "restarts", "reconfigures"),
    [
        (settings(config={"maxmemory": "1gb"}), False, True),
        (settings(Credentials(("the-key",), "another")), False, True),
        (settings(Credentials(("new", "the-key"), "the-password")), False, True),
        (settings(config={"databases": 4}), True, False),
        (settings(config={"an-option-of-valkey": 4}), True, False),
        (settings(engine="redis"), True, True),
        (settings(shards=9, replicasPerShard=2, paused=True), False, False),
    ],
)
def test_only_what_needs_a_restart_changes_the_revision(changed, restarts, reconfigures):
    assert (changed.revision() != settings().revision()) == restarts
    assert (changed.digest != settings().digest) == reconfigures


def test_upgrading_the_operator_restarts_nothing():
    assert settings().revision() == "ce102770c25b3ab0"


def test_the_bus_secret_is_off_while_any_member_runs_redis():
    assert settings().slotkeeper_options["cluster-secret"]
    assert not settings(mixed=True).slotkeeper_options["cluster-secret"]
    assert "cluster-secret" not in settings(engine="redis").render(PLACEMENT)


def test_no_other_name_of_a_reserved_option_gets_past():
    names = [{option.name, *option.aliases} for option in all_options()]
    for name in {name for same in names if same & options.OWNED for name in same}:
        with pytest.raises(ValueError, match="is set by the operator"):
            settings(config={name: "x"})
