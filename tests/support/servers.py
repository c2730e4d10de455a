"""Real server processes of either engine."""

import signal
import subprocess
import sys
from pathlib import Path

from tests.support import peers, released
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

PROGRAMS = {"slotkeeper": str(Path(sys.executable).with_name("slotkeeper-server")), "redis": "redis-server"}
ENGINES = tuple(PROGRAMS)
# Slotkeeper as it was last released.
RELEASED = "released"

_DEFAULTS = {"bind": "127.0.0.1", "save": "", "enable_debug_command": "yes"}
_CRASH_SIGNS = ("Traceback (most recent call last)", "Exception ignored", "Fatal Python error")


class Server:
    """Options are keyword arguments, with `_` for `-`. Calling it runs a command on a kept connection."""

    def __init__(self, folder, engine="slotkeeper", *, config=None, prefix=(), **options):
        """`config` is a file to start from. `prefix` goes before the program, like `taskset -c 0`."""
        self.folder = Path(folder)
        self.engine = engine
        self.config = config
        self.prefix = prefix
        self.options = _DEFAULTS | options
        self.port = options.get("port") or free_port()
        self.options.setdefault("port", self.port)
        self.process = None
        self._wires = []
        self._kept = None
        self.folder.mkdir(parents=True, exist_ok=True)

    def __repr__(self):
        return f"<{self.engine} on port {self.port}>"

    def __call__(self, *words):
        return self.wire(*words)

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def wire(self):
        self._kept = self._kept or self.connect()
        return self._kept

    @property
    def log(self):
        return (self.folder / "output.log").read_text(errors="replace")

    def info(self, *sections):
        return self.wire.info(*sections)

    def connect(self, **options):
        """A new connection, closed when the server stops."""
        self._wires.append(Wire(self.port, **options))
        return self._wires[-1]

    def launch(self):
        """Starts the process and does not wait for it."""
        words = [*self.prefix, *_program(self.engine), *([str(self.config)] if self.config else [])]
        for name, value in self.options.items():
            words += [f"--{name.replace('_', '-')}", *_option_words(value)]
        with (self.folder / "output.log").open("a") as output:
            self.process = subprocess.Popen(
                words, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        return self

    def start(self):
        return self.launch().wait_ready()

    def wait_ready(self):
        wait_until(self._answers, f"{self} to answer", ignoring=OSError)
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        if self.process.poll() is None:
            self.process.send_signal(how)
        return self.wait_exit()

    def kill(self):
        return self.stop(signal.SIGKILL)

    def wait_exit(self):
        status = self.process.wait(60)
        for wire in self._wires:
            wire.close()
        self._wires, self._kept = [], None
        return status

    def restart(self, how=signal.SIGTERM):
        self.stop(how)
        return self.start()

    def _answers(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{self} exited with {self.process.returncode}:\n{self.log}")
        with Wire(self.port) as wire:
            reply = wire.ask("PING")
        return not (isinstance(reply, ReplyError) and reply.message.startswith("LOADING"))


class Servers:
    """Starts servers under one folder. On exit it kills them, and fails if one logged a traceback."""

    def __init__(self, folder):
        self._folder = Path(folder)
        self._servers = []

    def new(self, engine="slotkeeper", *, folder=None, **options):
        """A server that has not been started."""
        self._servers.append(
            Server(folder or self._folder / f"{engine}-{len(self._servers)}", engine, **options)
        )
        return self._servers[-1]

    def start(self, engine="slotkeeper", **options):
        return self.new(engine, **options).start()

    def start_many(self, engines, **options):
        launched = [self.new(engine, **options).launch() for engine in engines]
        return [server.wait_ready() for server in launched]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        started = [server for server in self._servers if server.process]
        for server in started:
            server.kill()
        for server in started:
            assert not any(sign in server.log for sign in _CRASH_SIGNS), f"{server}:\n{server.log[-5000:]}"


def _program(engine):
    if engine == RELEASED:
        return [*released.prefix(), PROGRAMS["slotkeeper"]]
    return [PROGRAMS.get(engine) or str(peers.program_of(engine))]


def _option_words(value):
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    return [str(word) for word in value] if isinstance(value, list | tuple) else [str(value)]
