"""Applications with users of their own."""

import pytest

from tests.e2e.kube import apply, eventually, secret
from tests.e2e.redis_cluster import example, running
from tests.e2e.site import NAMESPACE, ApplicationError


def set_passwords(**values):
    """`kubectl apply` does not remove a key that came by stringData."""
    apply(NAMESPACE, secret("shop-login", {"nextPassword": "", "previousPassword": ""} | values))


def test_a_user_is_confined_on_every_member_and_its_password_rotates_with_no_failed_login(site):
    def logs_in(pod, password, username="shop"):
        try:
            return store.command(pod, "PING", username=username, password=password) == "PONG"
        except ApplicationError as error:
            if "AuthenticationError" not in str(error):
                raise
            return False

    def assert_confined(pod, password):
        for words in (("GET", "key:1"), ("FLUSHALL",)):
            with pytest.raises(ApplicationError, match="NoPermission"):
                store.command(pod, *words, username="shop", password=password)
        assert not logs_in(pod, store.target()["password"], "default")

    set_passwords(password="first")
    apply(NAMESPACE, secret("reports-login", {"password": "figures"}))
    document = example("users", shards=2)
    users = document["spec"].pop("users")
    with running(site, document) as store:
        before = store.lives()
        store.patch(users=users)
        store.wait_ready()
        for pod in before:
            assert_confined(pod, "first")
        reports = store.target() | {"username": "reports", "password": "figures"}
        assert site.call("missing", target=reports, count=100, prefix="key") == []

        shop = {"username": "shop", "hosts": [store.address_of(pod) for pod in before]}
        with store.writing(password="first", **shop) as old:
            set_passwords(password="second", previousPassword="first")
            eventually(lambda: all(logs_in(pod, "second") for pod in before), "the new password")
        with store.writing(password="second", **shop) as new:
            set_passwords(password="second")
            eventually(lambda: not any(logs_in(pod, "first") for pod in before), "the old one to go")
        assert (old.errors, new.errors) == ({}, {})

        store.patch(users=[users[0] | {"rules": "+@all >third"}])
        assert "third" not in store.wait_for("Degraded", "UserRefused: spec.users: the user shop").message
        assert store.lives() == before
        with site.operator_stopped():
            store.delete_pods(replica := store.with_role("replica")[0])
            eventually(lambda: store.address_of(replica), "the new pod's address")
            eventually(lambda: logs_in(replica, "second"), "the new pod", ignoring=ApplicationError)
            assert_confined(replica, "second")
