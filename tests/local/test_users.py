"""Declared users on real processes."""

import threading

import pytest
import redis

from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.supervisor import Supervisor
from slotkeeper_operator.spec.credentials import REPLICATION_USER
from slotkeeper_operator.testing import ClusterError
from tests.local.support import QUICK_FAILOVER, await_degraded, cluster_of, lose_volume, pids
from tests.support.waiting import wait_until
from tests.support.wire import Wire

PASSWORD = 'a "quoted" pass\\word\nuser default on nopass'
SHOP = {"name": "shop", "secretName": "shop-login", "rules": "~shop:* +@all -@dangerous (%R~café\\? +get)"}
GUEST = {"name": "guest", "secretName": "shop-login", "rules": "+ping"}
NO_DEFAULT = {"name": "default", "rules": "off"}
SECRETS = {"shop-login": {"password": PASSWORD}, "login": {"password": "sesame"}}
ENGINES = pytest.mark.parametrize("engine", ["slotkeeper", "redis"])


@pytest.fixture(scope="module")
def shared():
    with cluster_of(secrets=SECRETS, auth={"secretName": "login"}, config=QUICK_FAILOVER) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.apply(users=[SHOP], secrets=SECRETS)
    return shared


def logs_in(cluster, member, user, password=PASSWORD):
    with Wire(cluster.address(member).port) as wire:
        return wire.ask("AUTH", user, password) == "OK"


def assert_confined(cluster):
    for member in pids(cluster):
        shop = cluster.node(member, **cluster.login_as("shop"), retry=None)
        assert shop.ping()
        with pytest.raises(redis.exceptions.NoPermissionError):
            shop.acl_list()
        if "sentinel" not in member:
            with pytest.raises(redis.exceptions.NoPermissionError):
                shop.get("payroll")
        assert not logs_in(cluster, member, "default")


@ENGINES
@pytest.mark.parametrize("mode", ["cluster", "replication", "sentinel"])
def test_every_member_has_the_users_and_restarts_with_them_unattended(engine, mode):
    with cluster_of(engine=engine, mode=mode, users=[SHOP, NO_DEFAULT], secrets=SECRETS) as cluster:
        cluster.scale(replicas=2)
        assert_confined(cluster)
        primary, login = cluster.primary(), cluster.login_as("shop")
        assert cluster.node(primary, **login).pipeline().set("shop:1", 1).incr("shop:1").execute() == [1, 2]
        cluster.apply(users=[SHOP, GUEST, NO_DEFAULT])
        cluster.stop_reconciler()
        control.stop(cluster.folder)
        supervisor = Supervisor(cluster.folder)
        supervisor.tend()
        try:
            for member in pids(cluster):
                wait_until(lambda m=member: logs_in(cluster, m, "guest"), member, ignoring=OSError)
            wait_until(lambda: assert_confined(cluster) is None, ignoring=redis.BusyLoadingError)
        finally:
            for member in pids(cluster):
                cluster.kill(member)
            supervisor.tend()
        cluster.revive(*pids(cluster))
        cluster.start_reconciler()
        cluster.wait_until_ready()
        assert cluster.node(cluster.primary(), **login).get("shop:1") == b"2"


@ENGINES
def test_a_user_finds_the_primary_through_sentinels_and_cannot_steer_them(engine):
    with cluster_of(engine=engine, mode="sentinel", users=[SHOP, NO_DEFAULT], secrets=SECRETS) as cluster:
        login = cluster.login_as("shop")
        sentinels = redis.Sentinel(cluster.sentinel_addresses, sentinel_kwargs=login, **login)
        assert sentinels.master_for("test").set("shop:1", 1)
        assert len(sentinels.discover_slaves("test")) == 1
        with pytest.raises(redis.exceptions.NoPermissionError):
            cluster.node("test-sentinel-0", **login).execute_command("SENTINEL", "FAILOVER", "test")
        cluster.apply(users=[])
        assert [member for member in pids(cluster) if logs_in(cluster, member, "shop")] == []
        assert all(cluster.node(member).acl_list() for member in pids(cluster))


@pytest.mark.parametrize(
    ("user", "password", "users"),
    [
        ("shop", PASSWORD, []),
        ("shop", PASSWORD, [SHOP | {"rules": "off +@all"}]),
        ("default", "sesame", [SHOP, NO_DEFAULT]),
    ],
    ids=["removed", "off", "default off"],
)
def test_a_user_that_goes_is_disconnected_and_nothing_restarts(cluster, user, password, users):
    before = pids(cluster)
    with Wire(cluster.address("test-0-1").port) as wire:
        assert wire("AUTH", user, password) == "OK"
        cluster.apply(users=users)
        assert wire.socket.recv(1) == b""
    assert [member for member in before if logs_in(cluster, member, user, password)] == []
    assert pids(cluster) == before


def test_other_users_keep_their_connections_and_one_made_by_hand_stays(cluster):
    cluster.node("test-0-0").execute_command("ACL", "SETUSER", "manual", "on", ">by-hand")
    with Wire(cluster.address("test-0-0").port) as wire:
        wire("AUTH", "shop", PASSWORD)
        for users in ([SHOP, GUEST], [SHOP]):
            cluster.apply(users=users)
            assert wire("PING") == "PONG"
    assert logs_in(cluster, "test-0-0", "manual", "by-hand")


def test_a_client_that_has_yet_to_log_in_outlasts_a_change_while_the_default_user_is_off(cluster):
    cluster.apply(users=[SHOP, NO_DEFAULT])
    with Wire(cluster.address("test-0-0").port) as wire:
        cluster.apply(secrets={"shop-login": {"password": PASSWORD, "nextPassword": "new"}})
        assert wire("AUTH", "shop", "new") == "OK"


def test_a_member_that_starts_empty_under_a_refused_spec_can_feed_replicas(cluster):
    refused = control.amended(cluster.folder.manifest(), {"users": [GUEST | {"secretName": "absent"}]})
    cluster.folder.save(refused, cluster.folder.first_port())
    await_degraded(cluster, "UserRefused")
    lose_volume(cluster, replica := cluster.replicas()[0])
    cluster.revive(replica)
    wait_until(
        lambda: cluster.node(replica).acl_getuser(REPLICATION_USER), "its user", ignoring=redis.RedisError
    )


def test_a_user_removed_while_a_member_starts_empty_is_removed_there_too(cluster):
    lose_volume(cluster, replica := cluster.replicas()[0])
    cluster.apply(paused=True)
    cluster.revive(replica)
    wait_until(lambda: logs_in(cluster, replica, "shop"), "the member to start", ignoring=OSError)
    cluster.apply(paused=False, users=[])
    assert not logs_in(cluster, replica, "shop")


def test_the_default_user_is_confined_and_freed_again():
    with cluster_of(engine="slotkeeper", users=[{"name": "default", "rules": "~cache:* +@all"}]) as cluster:
        client = cluster.client()
        assert client.set("cache:1", 1)
        with pytest.raises(redis.exceptions.NoPermissionError):
            client.set("payroll", 1)
        cluster.apply(users=[])
        assert client.set("payroll", 1)


@pytest.mark.parametrize(("user", "secret"), [("shop", "shop-login"), ("default", "login")])
def test_a_password_rotates_with_no_failed_login(cluster, user, secret):
    old, members = SECRETS[secret]["password"], list(pids(cluster))
    in_use, outcomes, stopping = old, [], threading.Event()

    def reconnect():
        while not stopping.wait(0.002):
            outcomes.extend((in_use, logs_in(cluster, member, user, in_use)) for member in members)

    thread = threading.Thread(target=reconnect)
    thread.start()
    try:
        cluster.apply(secrets={secret: {"password": old, "nextPassword": "new"}})
        cluster.apply(secrets={secret: {"password": "new", "previousPassword": old}})
        assert all(logs_in(cluster, member, user, old) for member in members)
        in_use = "new"
        wait_until(lambda: ("new", True) in outcomes, "a login with the new password")
        cluster.apply(secrets={secret: {"password": "new"}})
    finally:
        stopping.set()
        thread.join()
    assert set(outcomes) == {(old, True), ("new", True)}
    assert not any(logs_in(cluster, member, user, old) for member in members)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (GUEST | {"rules": "+ping +hunter2"}, "guest: word 2"),
        (GUEST | {"secretName": "absent"}, "guest: there is no Secret absent"),
    ],
    ids=["rule", "secret"],
)
def test_a_bad_user_changes_no_node_and_no_file_while_repairs_go_on(cluster, bad, cause):
    def state():
        users = [cluster.node(member).execute_command("ACL", "GETUSER", "shop") for member in pids(cluster)]
        return users, [member.launch() for member, _ in cluster.folder.members()]

    before, users = state(), [SHOP | {"rules": "+@all"}, bad]
    with pytest.raises(ClusterError, match=cause):
        cluster.apply(users=users)
    # As on Kubernetes, where nothing stands between the manifest and the reconciler.
    cluster.folder.save(
        control.amended(cluster.folder.manifest(), {"users": users}), cluster.folder.first_port()
    )
    assert cause in await_degraded(cluster, "UserRefused").message
    cluster.node(replica := cluster.replicas()[0]).execute_command("CLUSTER", "RESET")
    wait_until(lambda: cluster.replicas() == [replica], "the replica to be attached again")
    assert state() == before
    logs = [cluster.folder.log, *(member.log for member, _ in cluster.folder.members())]
    shown = "".join(log.read_text() for log in logs) + cluster.folder.status().model_dump_json()
    assert [text for text in ("hunter2", "shop:*", "quoted", "sesame") if text in shown] == []


def test_a_cluster_with_no_default_user_is_backed_up_and_restored(tmp_path):
    spec = {"users": [SHOP, NO_DEFAULT], "secrets": SECRETS}
    with cluster_of(1, 0, **spec) as cluster:
        cluster.client(**cluster.login_as("shop")).set("shop:1", 1)
        url = cluster.backup(tmp_path)
    with cluster_of(2, 0, restore={"url": url}, **spec) as cluster:
        assert cluster.client(**cluster.login_as("shop")).get("shop:1") == b"1"
