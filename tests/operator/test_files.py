"""What `slotkeeper up` makes of a manifest's file and of its folder, before any node starts."""

from dataclasses import replace

import pytest

from charts.generate import ROOT
from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.documents import read_manifest
from slotkeeper_operator.runtime.local.folder import Folder, Launch
from slotkeeper_operator.spec import Manifest, ManifestError, Spec
from tests.support.ports import free_port

HEADER = "apiVersion: slotkeeper.dev/v1\nkind: RedisCluster\nmetadata: {name: small}\n"
SECRET = "---\nkind: Secret\nmetadata: {name: login}\nstringData: {password: sésame}\n"
SMALL = Manifest("small", Spec.model_validate({"shards": 1, "replicasPerShard": 0}))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.yaml").write_bytes(text.encode(encoding))
    return read_manifest(tmp_path / "m.yaml")


@pytest.mark.parametrize("path", sorted((ROOT / "manifests/examples").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_example_is_read(path):
    manifest, _ = read_manifest(path)
    assert f"name: {manifest.name}\n" in path.read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    manifest, secrets = read(tmp_path, (HEADER + SECRET).replace("\n", "\r\n"), encoding)
    assert (manifest.name, secrets) == ("small", {"login": {"password": "sésame"}})


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    with pytest.raises(ManifestError, match=r"position \d+ is not UTF-8\. Save it as UTF-8"):
        read(tmp_path, HEADER + SECRET, "cp1252")


def test_a_field_left_blank_has_its_default(tmp_path):
    manifest, _ = read(tmp_path, HEADER + "spec:\n  shards:\n  config:\n    # hz: 5\n")
    assert (manifest.spec.shards, manifest.spec.config) == (3, {})


REFUSED = {
    "": "must hold one RedisCluster",
    "- a list": "each document must be a mapping",
    "[" * 600: "not valid YAML",
    "password: *hunter2": "found undefined alias. Quote a value",
    "password: !hunter2": "for the tag. Quote a value",
    HEADER + "spec: {shards: [": "m.yaml, line 4: not valid YAML",
    HEADER + "---\nkind: Secret\nmetadata: {name: ../up}": "a Secret needs metadata.name",
    HEADER + "spec:\n\tshards: 3": "line 5 has a tab",
    HEADER.replace(" ", "\N{NO-BREAK SPACE}", 1): "line 1 has a no-break space",
    HEADER + "spec: {podTemplate: &loop {spec: *loop}}": "more than 100,000 values",
    HEADER + "spec:\n  shardz:": "spec.shardz: unknown field",
    HEADER + "spec: {resources: {limit: {}}}": "spec.resources.limit: unknown field (did you mean limits?)",
    HEADER
    + "spec: {resources: {limits: {memory: 1GB}}}": "spec.resources.limits.memory: should be a quantity",
    HEADER + "spec: {podTemplate: {containers: []}}": "spec.podTemplate.containers: unknown field",
    HEADER + "spec: {podTemplate: {spec: []}}": "spec.podTemplate.spec: should be a mapping",
    HEADER + "spec: {podTemplate: {metadata: {labels: {tier: 1}}}}": "labels.tier: should be a string",
}


@pytest.mark.parametrize(("text", "complaint"), REFUSED.items(), ids=REFUSED.values())
def test_a_bad_file_is_refused_by_name(tmp_path, text, complaint):
    with pytest.raises(ManifestError) as refusal:
        read(tmp_path, text)
    assert complaint in str(refusal.value)


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "cluster")
    control.submit(folder, SMALL, port=free_port())
    return folder


def test_a_new_folder_keeps_itself_out_of_git_and_is_purged_whole(folder):
    assert "*" in (folder.path / ".gitignore").read_text().splitlines()
    folder.purge()
    assert not folder.path.exists()


def test_a_folder_of_the_users_own_keeps_its_gitignore(tmp_path):
    (tmp_path / ".gitignore").write_text("mine")
    control.submit(Folder(tmp_path), SMALL, port=free_port())
    Folder(tmp_path).purge()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_damaged_record_is_named(folder):
    (folder.path / "cluster.json").write_text("{")
    with pytest.raises(ManifestError, match=r"cluster\.json is damaged"):
        folder.manifest()


def test_appendonly_does_not_change_under_a_stopped_cluster(folder):
    folder.member("small-0-0").set_launch(Launch(0, 0, folder.first_port(), "slotkeeper", "", "", ""))
    with pytest.raises(ClusterError, match="changing appendonly while small-0-0 is stopped could lose keys"):
        control.submit(folder, control.amended(SMALL, {"config": {"appendonly": False}}))
    assert folder.manifest() == replace(SMALL, generation=1)


def test_more_nodes_than_the_memory_holds_are_refused(folder, monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 2**20, "SC_PAGE_SIZE": 4096}.get)
    with pytest.raises(ClusterError, match=r"500 nodes do not fit in this machine's 4\.0 GiB"):
        control.submit(folder, control.amended(SMALL, {"shards": 500}))


def test_a_repeated_key_and_a_fractional_cpu_still_load(tmp_path, caplog):
    path = tmp_path / "m.yaml"
    path.write_text(HEADER + "spec:\n  shards: 3\n  shards: 5\n  resources: {limits: {cpu: 0.5}}")
    assert read_manifest(path)[0].spec.shards == 5
    assert "line 6: shards is given twice" in caplog.text
