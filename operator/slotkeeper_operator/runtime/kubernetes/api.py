"""The Kubernetes API, as plain dictionaries.

The official client does the signing-in and the transport. Its typed models stay unimported: they would more
than double the operator's memory.
"""

import json
import os
from collections.abc import AsyncIterator
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Self

import aiohttp
from kubernetes.aio import client, config
from kubernetes.aio.config.config_exception import ConfigException

from slotkeeper_operator.runtime.kubernetes import metrics
from slotkeeper_operator.runtime.kubernetes.kinds import Kind, Object

REQUEST_TIMEOUT = 10.0
#: Whom the API server records as the owner of a patched field.
MANAGER = "slotkeeper"

_JSON = "application/json"
_ONLY_METADATA = f"{_JSON};as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"
_PAGE_SIZE = 250


class ApiError(Exception):
    """The API server refused a request or, if `status` is None, did not answer it."""

    def __init__(self, status: int | None, message: str) -> None:
        super().__init__(message)
        self.status = status


class Api:
    def __init__(self, configuration: Any) -> None:
        self.configuration = configuration
        self._client: Any = client.ApiClient(configuration)

    @classmethod
    async def connect(cls) -> Self:
        """Signs in as the pod's service account or, outside a pod, with the current kubeconfig."""
        configuration = client.Configuration()
        if "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(client_configuration=configuration)  # type: ignore[no-untyped-call]
        else:
            try:
                await config.load_kube_config(client_configuration=configuration)  # type: ignore[no-untyped-call]
            except ConfigException as error:
                advice = "Set KUBECONFIG, or install the chart to run the operator in a pod"
                raise ApiError(None, f"found no Kubernetes cluster ({error}). {advice}") from None
        return cls(configuration)

    async def close(self) -> None:
        await self._client.close()

    def of(self, kind: Kind, namespace: str | None = None) -> "Collection":
        return Collection(self, kind.path(namespace))

    async def request(
        self, method: str, path: str, body: Object | None = None, accept: str = _JSON, **query: str
    ) -> Object:
        content_type = _JSON
        if method == "PATCH":
            content_type, query["fieldManager"] = "application/merge-patch+json", MANAGER
        if "/leases" not in path:
            metrics.API_REQUESTS.labels(method).inc()
        request = await self._client.param_serialize(
            method,
            path,
            query_params=list(query.items()),
            header_params={"Accept": accept, "Content-Type": content_type},
            body=body,
            auth_settings=["BearerToken"],
        )
        try:
            response = await self._client.call_api(*request, _request_timeout=REQUEST_TIMEOUT)
            content = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise ApiError(None, f"the API server did not answer: {error or 'timed out'}") from None
        if response.status >= HTTPStatus.BAD_REQUEST:
            raise ApiError(response.status, _explanation(content))
        answer: Object = json.loads(content)
        return answer


def _explanation(content: bytes) -> str:
    try:
        return str(json.loads(content)["message"])
    except (ValueError, KeyError, TypeError):
        return content[:200].decode(errors="replace")


@dataclass(frozen=True)
class Collection:
    """The objects of one kind in one namespace. An object that is already gone is no error."""

    api: Api
    path: str

    async def get(self, name: str) -> Object | None:
        return await self._if_present("GET", name)

    async def select(self, labels: str = "", fields: str = "") -> list[Object]:
        answer = await self.api.request("GET", self.path, labelSelector=labels, fieldSelector=fields)
        items: list[Object] = answer["items"]
        return items

    async def metadata(self) -> AsyncIterator[Object]:
        """Every object without its spec and status, a page at a time."""
        query = {"limit": str(_PAGE_SIZE)}
        while True:
            page = await self.api.request("GET", self.path, None, _ONLY_METADATA, **query)
            for item in page["items"] or ():
                yield item
            if not (token := page["metadata"].get("continue")):
                return
            query["continue"] = token

    async def create(self, body: Object) -> Object:
        return await self.api.request("POST", self.path, body, fieldValidation="Strict")

    async def replace(self, body: Object) -> Object:
        """Fails with a conflict if the object has changed since the resourceVersion in `body`."""
        path = f"{self.path}/{body['metadata']['name']}"
        return await self.api.request("PUT", path, body, fieldValidation="Strict")

    async def patch(self, seen: Object, change: Object, subresource: str = "") -> Object | None:
        """Changes the very object that was seen: a newer one of the same name refuses the other's UID."""
        metadata = change.get("metadata", {}) | {"uid": seen["metadata"]["uid"]}
        name = f"{seen['metadata']['name']}/{subresource}".rstrip("/")
        return await self._if_present("PATCH", name, change | {"metadata": metadata})

    async def delete(self, seen: Object) -> None:
        """Deletes the very object that was seen, never a newer one of the same name."""
        metadata = seen["metadata"]
        # A Job would otherwise leave its pods.
        options = {"preconditions": {"uid": metadata["uid"]}, "propagationPolicy": "Background"}
        try:
            await self._if_present("DELETE", metadata["name"], options)
        except ApiError as error:
            if error.status != HTTPStatus.CONFLICT:
                raise

    async def _if_present(self, method: str, name: str, body: Object | None = None) -> Object | None:
        try:
            return await self.api.request(method, f"{self.path}/{name}", body)
        except ApiError as error:
            if error.status == HTTPStatus.NOT_FOUND:
                return None
            raise
