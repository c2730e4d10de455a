"""A cluster's Secrets: the user's, the generated ones, and the one from which pods start."""

import base64
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files

from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.kubernetes import kinds, names, pod
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.keeper import Keeper
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.certificates import earlier_than, from_record, to_record
from slotkeeper_operator.spec.credentials import (
    OPERATOR_USER,
    Certificate,
    Credentials,
    new_key,
    passwords_in,
)
from slotkeeper_operator.spec.users import DEFAULT_USER
from slotkeeper_operator.status import Status

#: Secrets are polled, because the right to watch them is the right to read them all.
POLL_INTERVAL = 4.0

_SCRIPT = files(__package__).joinpath(pod.SCRIPT).read_text()
_IN_SERVICE = "certificates-in-service"


class Secrets:
    def __init__(self, inventory: Inventory, keeper: Keeper) -> None:
        self._inventory = inventory
        self._keeper = keeper
        self._config_name = names.config_secret_name(inventory.cluster)
        self._read: dict[str, tuple[float, Object | None]] = {}
        self._generated: dict[str, str] = {}
        #: Newest first. It is read from the configuration Secret once, and stored there with the rest.
        self._in_service: tuple[Certificate, ...] = ()

    def invalidate(self) -> None:
        self._read.clear()

    async def credentials(self, spec: Spec) -> Credentials:
        cluster = self._inventory.cluster
        keys = tuple((await self._generate(f"{cluster}-keys", "keys")).split())
        if spec.auth:
            password = await self._value(spec.auth.secret_name, "password")
        else:
            password = await self._generate(f"{cluster}-auth", "password")
        sources = {DEFAULT_USER: f"{cluster}-auth"} | spec.login_secrets
        logins = {user: found for user, name in sources.items() if (found := await self._passwords(name))}
        if not spec.tls:
            return Credentials(keys, password, logins=logins)
        pems = [await self._value(spec.tls.secret_name, key) for key in ("ca.crt", "tls.crt", "tls.key")]
        wanted = Certificate(*pems)
        recorded = self._in_service or from_record(await self._stored(_IN_SERVICE))
        credentials = Credentials(keys, password, wanted, earlier_than(wanted, recorded), logins)
        self._in_service = credentials.certificates
        return credentials

    def note(self, status: Status) -> None:
        """Ready means that every node has the certificate that `credentials` gave last."""
        if status.condition("Ready").holds:
            self._in_service = self._in_service[:1]

    async def keep_config(
        self,
        blueprints: Sequence[pod.Blueprint],
        files_in_use: Collection[str],
        node_ports: Mapping[str, int],
    ) -> None:
        live = await self._get(self._config_name)
        older = {
            name: text for name, text in _data(live).items() if name.removeprefix(pod.BLANK) in files_in_use
        }
        texts = {
            **self._generated,
            **{name: text for blueprint in blueprints for name, text in blueprint.config_files().items()},
            **{pod.NODE_PORT_OF + member: str(port) for member, port in node_ports.items()},
            "operator-password": blueprints[0].settings.credentials.derived(OPERATOR_USER)[0],
            pod.SCRIPT: _SCRIPT,
        }
        if self._in_service:
            texts[_IN_SERVICE] = to_record(self._in_service)
        await self._keep(self._config_name, older | _encoded(texts), live)

    async def _generate(self, name: str, key: str) -> str:
        """Makes a Secret that is absent. One that exists is the user's to edit: that is how it is rotated.

        Running nodes still expect a deleted one, so it comes back from its copy in the configuration Secret.
        """
        if await self._get(name) is None:
            copy = (await self._stored(key)).decode()
            await self._keep(name, _encoded({key: self._generated.get(key) or copy or new_key()}), None)
        self._generated[key] = await self._value(name, key)
        return self._generated[key]

    async def _passwords(self, name: str) -> tuple[str, ...]:
        """From one reading of the Secret, so that an edit is seen whole or not at all."""
        texts = {}
        for key, value in _data(await self._get(name)).items():
            with suppress(UnicodeDecodeError):
                texts[key] = base64.b64decode(value).decode()
        return passwords_in(texts)

    async def _stored(self, key: str) -> bytes:
        return base64.b64decode(_data(await self._get(self._config_name)).get(key, ""))

    async def _keep(self, name: str, data: dict[str, str], live: Object | None) -> None:
        try:
            stored = await self._keeper.keep(kinds.SECRET, {"metadata": {"name": name}, "data": data}, live)
        except Exception:
            self.invalidate()
            raise
        if stored is not live:
            self._read[name] = (time.monotonic(), stored)

    async def _value(self, name: str, key: str) -> str:
        secret = await self._get(name)
        if secret is None:
            raise RuntimeProblem("SecretMissing", f"the Secret {name} does not exist")
        try:
            text = base64.b64decode(_data(secret).get(key, "")).decode()
        except UnicodeDecodeError:
            raise RuntimeProblem("SecretInvalid", f"{key} in the Secret {name} is not UTF-8 text") from None
        if not text.strip():
            raise RuntimeProblem("SecretInvalid", f"{key} in the Secret {name} is missing or empty")
        return text

    async def _get(self, name: str) -> Object | None:
        entry = self._read.get(name)
        if entry is None or time.monotonic() - entry[0] > POLL_INTERVAL:
            secret = await self._inventory.reading(kinds.SECRET).get(name)
            entry = self._read[name] = (time.monotonic(), secret)
        return entry[1]


def _data(secret: Object | None) -> dict[str, str]:
    return secret.get("data", {}) if secret else {}


def _encoded(texts: Mapping[str, str]) -> dict[str, str]:
    return {key: base64.b64encode(text.encode()).decode() for key, text in texts.items()}
