import codecs
import io

import pytest

from slotkeeper_node.config.loader import load_settings
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.general import DIR, HZ, LOGLEVEL, SHUTDOWN_ON_SIGTERM
from slotkeeper_node.config.options.memory import MAXMEMORY, REPLICA_IGNORE_MAXMEMORY
from slotkeeper_node.config.options.network import BIND, CLIENT_OUTPUT_BUFFER_LIMIT, PORT
from slotkeeper_node.config.options.replication import MASTERAUTH
from slotkeeper_node.config.options.security import REQUIREPASS
from slotkeeper_node.config.rewrite import rewrite_file
from slotkeeper_node.config.settings import RefusedError, Settings
from tests.fuzz import config as fuzz_target

TYPED = '# Caché\nPORT 7001\n\t maxmemory  1GB \nslave-ignore-maxmemory NO\nrequirepass "sé same"\n'


@pytest.fixture
def conf(tmp_path):
    return tmp_path / "redis.conf"


@pytest.fixture
def load(conf):
    def load(text, *arguments):
        conf.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_settings([str(conf), *arguments])

    return load


@pytest.mark.parametrize(
    "content",
    [
        TYPED.encode(),
        TYPED.replace("\n", "\r\n").encode(),
        TYPED.replace("\n", "\r").encode(),
        codecs.BOM_UTF8 + TYPED.encode(),
        TYPED.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["plain", "crlf", "cr", "bom", "utf16"],
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    settings = load(content)
    assert (settings[PORT], settings[MAXMEMORY]) == (7001, 2**30)
    assert settings[REPLICA_IGNORE_MAXMEMORY] is False
    assert settings[REQUIREPASS] == "sé same"


def test_the_command_line_wins_over_standard_input_and_that_over_the_file(load, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"port 2\nhz 20\n")))
    settings = load("port 1\nhz 11\nloglevel debug", "--port", "3", "-")
    assert (settings[PORT], settings[HZ], settings[LOGLEVEL]) == (3, 20, "debug")


def test_command_line_forms():
    settings = load_settings(["--port 7", "--bind", "127.0.0.1", "-::1", "--requirepass", "--a\nport 9"])
    assert (settings[PORT], settings[BIND]) == (7, ("127.0.0.1", "-::1"))
    assert settings[REQUIREPASS] == "--a\nport 9"


def test_sentinel_lines_are_handed_over_only_in_sentinel_mode(load):
    line = "sentinel monitor main 127.0.0.1 6379 2"
    (directive,) = load(line, "--sentinel", "--port", "1").directives["sentinel"]
    assert directive.args == ("monitor", "main", "127.0.0.1", "6379", "2")
    with pytest.raises(ConfigError, match="not in sentinel mode"):
        load(line)


def test_includes_take_patterns_and_start_from_dir(load, tmp_path):
    (tmp_path / "10.part").write_text("port 10\nhz 50")
    (tmp_path / "20.part").write_text("port 20")
    settings = load(f"dir {tmp_path}\nport 1\ninclude *.part\ninclude none*")
    assert (settings[PORT], settings[HZ], settings[DIR]) == (20, 50, tmp_path)


def test_buffer_limits_are_set_class_by_class(load):
    settings = load("client-output-buffer-limit slave 1kb 2 3\nclient-output-buffer-limit normal 4 5 6")
    assert settings[CLIENT_OUTPUT_BUFFER_LIMIT] == {
        "normal": (4, 5, 6),
        "replica": (1024, 2, 3),
        "pubsub": (32 * 2**20, 8 * 2**20, 60),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "\n\nmaxmemroy 1gb",
            "redis.conf, line 3: unknown option 'maxmemroy'; the nearest known one is 'maxmemory'",
        ),
        ("search-workers 4", "unknown option 'search-workers': remove it if it belongs to a module"),
        ("import-mode yes", "import-mode 'yes': Slotkeeper supports only 'no'. Keys would go on expiring"),
        ("tls-auth-clients-user CN", "supports only 'off'"),
        ("cluster-databases 16", "A cluster has only database 0"),
        ("user app on nopass db=1 +@all", "cannot limit a user to some databases"),
        ("user app on nopass (resetdbs +get)", "cannot limit a user to some databases"),
        ("shutdown-on-sigterm safe", "must be one of the following"),
        ("port\N{NO-BREAK SPACE}1", "write 'port' and its value with only a plain space"),
        ("; an INI comment", "or with # for a comment, and not with ';'"),
        ("port 70000", "line 1: port '70000': argument must be between 0 and 65535 inclusive"),
        ("maxmemory 1.5gb", "argument must be a memory value"),
        ("port 1 # the usual", "a comment needs a line of its own"),
        ('logfile "open', "Unbalanced quotes"),
        ("include /no/such/file", "line 1: can't open '/no/such/file': No such file"),
        ("include {self}", "does a file include itself"),
        ("dir /no/such/folder", "No such file or directory"),
        ("loadmodule json.so", "cannot load Redis modules"),
        ("port\0 1", "NUL bytes"),
    ],
)
def test_mistakes_are_named(load, conf, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text.format(self=conf))


@pytest.mark.parametrize(
    "line",
    [
        "requirepass=hunter2",
        "requirepass\N{NO-BREAK SPACE}hunter2",
        "requirepass,hunter2",
        "requirepass hunter2 x",
        'requirepas "hunter2',
        "requirepas hunter2",
        "primaryauth hunter2 x",
        "hash-seed hunter2",
    ],
)
def test_no_error_repeats_a_password(load, line):
    with pytest.raises(ConfigError) as error:
        load(line)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("options", [["--sentinel"], ["--port", "1"], ["--bind", "::1"]], ids=str)
def test_a_file_named_after_an_option_is_pointed_out(conf, options):
    conf.touch()
    with pytest.raises(ConfigError, match=r"put '.*redis\.conf' first"):
        load_settings([*options, str(conf)])


def test_a_refusing_watcher_undoes_the_whole_change():
    def refuse_port_1(port):
        if port == 1:
            raise ConfigError("taken")

    settings, seen = Settings(), []
    settings.watch(HZ, seen.append)
    settings.watch(PORT, refuse_port_1)
    with pytest.raises(RefusedError, match="taken") as error:
        settings.update({HZ: 20, PORT: 1})
    assert error.value.option is PORT
    assert (settings[HZ], settings[PORT], seen) == (10, 6379, [10, 20, 10])


def test_rewrite_keeps_comments_order_and_mode(load, conf, tmp_path):
    settings = load(f"# mine\nport 1\ndir {tmp_path}\nSlave-Ignore-Maxmemory no\nport 2\n# end\n")
    conf.chmod(0o640)
    settings.update({MAXMEMORY: 2**30, REQUIREPASS: "a\nport 9"})
    rewrite_file(settings)
    rewrite_file(settings)
    assert conf.read_text().splitlines() == [
        "# mine",
        "port 2",
        f"dir {tmp_path}",
        "replica-ignore-maxmemory no",
        "# end",
        "# Generated by CONFIG REWRITE",
        "maxmemory 1gb",
        r'requirepass "a\nport 9"',
    ]
    assert conf.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [conf]


def test_an_include_cannot_undo_a_rewrite(load, conf, tmp_path):
    (tmp_path / "shared.conf").write_text("port 2\nhz 50")
    settings = load(f"port 1\ninclude {tmp_path}/shared.conf")
    settings.update({PORT: 3, HZ: HZ.default})
    rewrite_file(settings)
    again = load_settings([str(conf)])
    assert (again[PORT], again[HZ]) == (3, HZ.default)


def test_generated_files_load_or_are_refused_and_survive_a_rewrite():
    accepted = sum(fuzz_target.check(content) for content in fuzz_target.samples(seed=1, count=1500))
    assert 100 < accepted < 1400


def test_valkeys_names_and_retired_options(load):
    settings = load(
        "primaryauth a\nvm-enabled no\nshutdown-on-sigterm failover now\nuser app alldbs +get\nimport-mode no"
    )
    assert (settings[MASTERAUTH], settings[SHUTDOWN_ON_SIGTERM]) == ("a", ("now",))
    assert settings.directives["user"][0].args == ("app", "alldbs", "+get")
