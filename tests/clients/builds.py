"""Builds the programs under build/clients/, again only when their sources have changed."""

import fcntl
import hashlib
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCES = Path(__file__).parent / "programs"
BUILT = Path(__file__).parents[2] / "build/clients"

_SECONDS_TO_BUILD = 900
_RECIPES = {
    "rust": "cargo build --quiet --locked",
    # The standard library gets kubelab's flags, so one build serves both. The rest is not optimised.
    "go": "CGO_ENABLED=0 GOGC=400 go build -buildvcs=false -trimpath -gcflags=all=-dwarf=false"
    " -gcflags='github.com/...=-N -l -dwarf=false' -o clients",
    "java": "rm -rf lib && mvn --quiet --batch-mode -DoutputDirectory=lib"
    " org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies && javac -cp 'lib/*' *.java",
    "node": "npm ci --ignore-scripts --no-audit --no-fund",
}
# The quick compiler and the simple collector halve the processor time of so short a run.
_JAVA = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{BUILT}/java:{BUILT}/java/lib/*"]

COMMANDS = {
    "redis-py": [sys.executable, SOURCES / "python/redis_py.py"],
    "redis-py-asyncio": [sys.executable, SOURCES / "python/redis_py_asyncio.py"],
    "valkey-glide": ["node", BUILT / "node/valkey-glide.mjs"],
    "ioredis": ["node", BUILT / "node/ioredis.mjs"],
    "node-redis": ["node", BUILT / "node/node-redis.mjs"],
    "go-redis": [BUILT / "go/clients", "go-redis"],
    "rueidis": [BUILT / "go/clients", "rueidis"],
    "Jedis": [*_JAVA, "JedisApplication"],
    "Lettuce": [*_JAVA, "LettuceApplication"],
    "redis-rs": [BUILT / "rust/target/debug/redis-rs-application"],
}


def build_all():
    BUILT.mkdir(parents=True, exist_ok=True)
    with (BUILT / "lock").open("w") as lock, ThreadPoolExecutor() as pool:
        fcntl.flock(lock, fcntl.LOCK_EX)
        list(pool.map(_build, _RECIPES))


def _build(language):
    source, folder, recipe = SOURCES / language, BUILT / language, _RECIPES[language]
    contents = b"".join(path.read_bytes() for path in sorted(source.rglob("*")) if path.is_file())
    digest, stamp = hashlib.sha256(recipe.encode() + contents).hexdigest(), folder / "built"
    if not stamp.exists() or stamp.read_text() != digest:
        shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copy)
        subprocess.run(["sh", "-c", recipe], cwd=folder, check=True, timeout=_SECONDS_TO_BUILD)
        stamp.write_text(digest)


if __name__ == "__main__":
    build_all()
