import pytest

from slotkeeper_operator.spec import API_VERSION, KIND, ManifestError, check_change, parse_manifest


def manifest(spec=None, name="demo"):
    return parse_manifest({"apiVersion": API_VERSION, "kind": KIND, "metadata": {"name": name}, "spec": spec})


def test_every_field_is_optional():
    spec = manifest().spec
    assert (spec.mode, spec.shards, spec.replicas_per_shard, spec.engine) == ("cluster", 3, 1, "slotkeeper")
    assert manifest({"mode": "sentinel"}).spec.shards == 1


def test_options_take_numbers_booleans_and_old_names():
    config = {"maxmemory": 1024, "appendonly": False, "slave-read-only": True, "save": ""}
    assert manifest({"config": config}).spec.config == {
        "maxmemory": "1024",
        "appendonly": "no",
        "replica-read-only": "yes",
        "save": "",
    }


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ({"shard": 3}, "spec.shard: unknown field (did you mean shards?)"),
        (
            {"replicas_per_shard": 1},
            "spec.replicas_per_shard: unknown field (did you mean replicasPerShard?)",
        ),
        ({"storage": {"sise": "1Gi"}}, "spec.storage.sise: unknown field (did you mean size?)"),
        ({"shards": "3"}, "spec.shards: should be a valid integer"),
        ({"shards": True}, "spec.shards: should be a valid integer"),
        ({"shards": 0}, "spec.shards: should be greater than or equal to 1"),
        ({"shards": 1001}, "spec.shards: should be less than or equal to 1000"),
        ({"paused": "yes"}, "spec.paused: should be a valid boolean"),
        ({"mode": "ring"}, "spec.mode: should be 'cluster', 'sentinel' or 'replication'"),
        ({"storage": {"size": "big"}}, "spec.storage.size: "),
        ({"auth": "hunter2"}, "spec.auth: should be a mapping"),
        ({"auth": {"secretName": "../../etc"}}, "spec.auth.secretName: "),
        ({"acceptDataLoss": ["all"]}, "spec.acceptDataLoss.0: "),
        ({"mode": "sentinel", "shards": 2}, "shards must be 1 with mode: sentinel"),
        ({"mode": "sentinel", "replicasPerShard": 0}, "replicasPerShard must be at least 1"),
        ({"durability": "sync", "engine": "redis"}, "durability: sync needs engine: slotkeeper"),
        ({"durability": "sync", "onDataLoss": "serve"}, "durability: sync needs onDataLoss: wait"),
        ({"durability": "sync", "mode": "replication"}, "durability: sync needs mode: cluster"),
        ({"config": {"port": 1}}, "spec.config: port is set by the operator"),
        ({"config": {"slaveof": "a 1"}}, "spec.config: slaveof is set by the operator"),
        ({"config": {"PORT": 1}}, "spec.config: 'PORT' is not an option name"),
        ({"config": {"timeout 0\nport": 1}}, "is not an option name"),
        ({"config": {"timeout": "0\nport 1"}}, "spec.config: timeout must be one line"),
        ({"config": {"timeout": "0\n"}}, "spec.config: timeout must be one line"),
        ({"config": {"save": [60, 1]}}, "spec.config: save must be a string, a number or a boolean"),
        ({"config": {"slave-priority": 1, "replica-priority": 2}}, "replica-priority is set twice"),
        ([], "spec: should be a mapping"),
    ],
)
def test_a_bad_spec_is_refused_by_name(spec, complaint):
    with pytest.raises(ManifestError) as refusal:
        manifest(spec)
    assert complaint in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("name", ["", "Demo", "1st", "a/b", "x" * 41, 7])
def test_a_bad_name_is_refused(name):
    with pytest.raises(ManifestError, match=r"metadata\.name"):
        manifest(name=name)


def test_a_manifest_survives_being_written_down():
    original = manifest({"mode": "sentinel", "config": {"hz": 5}, "storage": {"ephemeral": True}})
    assert parse_manifest(original.document()) == original


@pytest.mark.parametrize(
    ("changed", "field"),
    [
        (manifest({"mode": "replication"}), "spec.mode"),
        (manifest({"tls": {"secretName": "tls"}}), "spec.tls"),
        (manifest(name="other"), "metadata.name"),
    ],
)
def test_what_is_fixed_cannot_change(changed, field):
    with pytest.raises(ManifestError, match=field):
        check_change(manifest(), changed)
