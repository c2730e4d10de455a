"""A torn tail is cut. Any other damage stops the start, and nothing is touched."""

import re

import pytest

from tests.persistence.datasets import files_in
from tests.support.wire import encode

BASE, INCREMENT, MANIFEST = (
    f"appendonlydir/appendonly.aof.{end}" for end in ("1.base.rdb", "1.incr.aof", "manifest")
)
WHOLE = encode("SET", "whole", 1)


@pytest.fixture(scope="module")
def good_files(module_servers):
    source = module_servers.start(appendonly=True)
    source.wire.pipeline([("SELECT", 5), ("SET", "key", "some value"), ("SAVE",)])
    source.stop()
    return files_in(source.folder) | {INCREMENT: WHOLE}


def prepared(servers, files, **options):
    node = servers.new(**options)
    (node.folder / "appendonlydir").mkdir()
    for name, contents in files.items():
        if contents is not None:
            (node.folder / name).write_bytes(contents)
    return node


def refusal(node):
    before = files_in(node.folder)
    assert node.launch().wait_exit() == 1
    assert files_in(node.folder) == before
    return node.log


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda good: good.replace(b"some", b"same"), r"the checksum is wrong at offset \d+"),
        (lambda good: good[:-12], r"the data ends too early at offset \d+"),
        (lambda good: good.replace(b"0010", b"0015", 1), r"RDB version 15 is too new .* at offset 9"),
        (lambda good: b"VALKEY081" + good[9:], r"RDB version 81 is too new .* Valkey's is 80"),
        (lambda good: good.replace(b"\xfe\x05", b"\xfe\x20"), r"it holds database 32, .* at offset \d+"),
        (lambda _: b"", r"the data ends too early at offset 0"),
    ],
)
def test_a_bad_snapshot(servers, good_files, damage, problem):
    node = prepared(servers, {"dump.rdb": damage(good_files["dump.rdb"])}, save=[3600, 1])
    assert re.search(rf"dump\.rdb: {problem}", refusal(node))


@pytest.mark.parametrize(
    ("name", "contents", "problem"),
    [
        (INCREMENT, WHOLE + b"*2\r\nnonsense\r\n" + WHOLE, rf"expected '\$'.* at offset {len(WHOLE)}"),
        (INCREMENT, WHOLE + b"nonsense", rf"expected '\*'.* at offset {len(WHOLE)}"),
        (INCREMENT, WHOLE + encode("NOSUCH", 1), rf"unknown command 'NOSUCH'.* at offset {len(WHOLE)}"),
        (INCREMENT, encode("SELECT", 99) + WHOLE, r"DB index is out of range at offset 0"),
        pytest.param(INCREMENT, WHOLE + bytes(70_000), "it ends in too many zeros", id="many zeros"),
        pytest.param(
            INCREMENT, WHOLE[:-3] + bytes(70_000), "it ends in too many zeros", id="from a value on"
        ),
        (INCREMENT, None, "No such file"),
        (BASE, b"REDIS0010\xfa", r"the data ends too early at offset 10"),
        (BASE, WHOLE[:-3], "it is cut short at offset 0, and more files follow"),
        (MANIFEST, b"file a seq 1 type i\nnonsense\n", "line 2"),
    ],
)
def test_a_bad_append_only_file(servers, good_files, name, contents, problem):
    node = prepared(servers, good_files | {name: contents}, appendonly=True)
    assert re.search(rf"{name}: {problem}", refusal(node))


@pytest.mark.parametrize(
    "tail",
    [
        pytest.param(encode("SET", "torn", 1)[:-4], id="a command"),
        pytest.param(encode("MULTI") + encode("SET", "torn", 1), id="a transaction"),
        pytest.param(b"#TS:17", id="an annotation"),
        pytest.param(bytes(100), id="zeros"),
        pytest.param(encode("SET", "torn", "v" * 300_000)[:100] + bytes(200_000), id="zeros in a long value"),
        pytest.param(encode("SET", "torn", "a value")[:-5] + bytes(5), id="a value that zeros fill up"),
        pytest.param(encode("SET", "torn", "a value")[:-5] + bytes(50_000), id="and that they follow"),
    ],
)
def test_a_torn_tail_is_cut_and_logged(servers, good_files, tail):
    node = prepared(servers, good_files | {INCREMENT: WHOLE + tail}, appendonly=True).start()
    assert node("KEYS", "*") == [b"whole"]
    assert f"{INCREMENT} at offset {len(WHOLE)}" in node.log
    assert (node.folder / f"{INCREMENT}.torn").read_bytes() == tail
    node("SET", "next", 1)
    assert node.restart()("DBSIZE") == 2


def test_a_base_is_never_cut_although_nothing_was_written_after_it(servers, good_files):
    node = prepared(servers, good_files | {BASE: bytes(100), INCREMENT: b""}, appendonly=True)
    assert f"{BASE}: it is cut short at offset 0" in refusal(node)


def test_a_torn_tail_can_be_made_to_stop_the_start(servers, good_files):
    node = prepared(
        servers, good_files | {INCREMENT: WHOLE + b"*3"}, appendonly=True, aof_load_truncated=False
    )
    assert f"cut short at offset {len(WHOLE)}" in refusal(node)


def test_files_that_have_lost_their_manifest_are_not_overwritten(servers, good_files):
    node = prepared(servers, good_files | {MANIFEST: None}, appendonly=True).start()
    node("SET", "next", 1)
    assert node.restart()("GET", "next") == b"1"
    assert files_in(node.folder).items() >= {(BASE, good_files[BASE]), (INCREMENT, WHOLE)}
