"""Stock Redis, and the two modes with one primary."""

from slotkeeper_operator.runtime.kubernetes import kinds, names
from tests.e2e.kube import eventually
from tests.e2e.redis_cluster import example, kubectl, running
from tests.e2e.site import REDIS_IMAGE, ApplicationError

SENTINEL_PORT = 26379


def engines(cluster):
    return {names.label(pod, names.ENGINE_LABEL) for pod in cluster.pods().values()}


def wait_until_service_leads_to(cluster, service, role):
    def answers():
        return {cluster.command(service, "ROLE")[0] for _ in range(6)} == {role}

    eventually(answers, f"{service} to lead to a {role}", ignoring=ApplicationError)


def test_stock_redis_is_created_scaled_and_rolled(site):
    with running(site, example("redis", image=REDIS_IMAGE, shards=2)) as stock:
        assert "slotkeeper_version" not in stock.command("stock", "INFO", "server")
        with stock.under_load():
            for shards in (3, 1):
                stock.scale(shards)
                stock.wait_ready()
                assert stock.status().shard_count == shards
            stock.patch(config={"tcp-backlog": 100})
            stock.assert_whole()
            assert stock.command("stock", "CONFIG", "GET", "tcp-backlog")[1] == "100"
            primary = stock.status().shards[0].primary
            stock.delete_pods(primary)
            stock.assert_whole()
            assert primary in stock.with_role("replica")
            stock.patch(engine="slotkeeper", image=None)
            stock.assert_whole()
        assert engines(stock) == {"slotkeeper"}


def test_the_services_follow_the_primary_through_a_handover(site):
    with running(site, example("replication", external={"type": "NodePort"})) as catalog:
        [primary] = catalog.with_role("primary")
        with catalog.under_load():
            catalog.delete_pods(primary)
            catalog.assert_whole()
        assert primary in catalog.with_role("replica")
        wait_until_service_leads_to(catalog, "catalog", "master")
        wait_until_service_leads_to(catalog, "catalog-external", "master")
        wait_until_service_leads_to(catalog, "catalog-replicas", "slave")


def test_a_sentinel_client_follows_a_failover_with_the_operator_stopped(site):
    with running(site, example("sentinel")) as sessions:

        def ask(*words):
            return sessions.command("sessions-sentinel", "SENTINEL", *words, port=SENTINEL_PORT)

        assert sorted(sessions.parts(kinds.SERVICE)) == [
            f"sessions{suffix}" for suffix in ("", "-nodes", "-replicas", "-sentinel")
        ]
        [primary], [replica] = sessions.with_role("primary"), sessions.with_role("replica")
        # Replication is asynchronous, so a write just before this failover may be lost.
        with site.operator_stopped(), sessions.writing() as writer:
            kubectl("delete", "pod", primary, "--now")
            new = sessions.address_of(replica)
            eventually(lambda: ask("GET-MASTER-ADDR-BY-NAME", "sessions")[0] == new, "the failover")
            writer.wait_for_writes()
            assert sessions.missing() == []
        sessions.assert_whole()
        assert sessions.with_role("primary") == [replica]
        wait_until_service_leads_to(sessions, "sessions", "master")
        sessions.delete_pods("sessions-sentinel-0")
        sessions.assert_whole()
        assert (len(ask("SENTINELS", "sessions")), len(ask("REPLICAS", "sessions"))) == (2, 1)
