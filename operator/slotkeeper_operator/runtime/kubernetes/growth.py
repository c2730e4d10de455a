"""Grows a cluster's claims to `storage.size`."""

import re
import time
from decimal import Decimal
from http import HTTPStatus

from slotkeeper_operator.members import Problem
from slotkeeper_operator.runtime.kubernetes import kinds
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object

RETRY_INTERVAL = 15.0

_POWERS = "KMGTPE"
_RESIZE_ERRORS = ("ControllerResizeError", "NodeResizeError")


def quantity(text: str) -> Decimal:
    """The number of bytes in a Kubernetes quantity such as `1.5Gi`."""
    if scaled := re.fullmatch(r"(.*[\d.])([kKMGTPE])(i?)", text):
        number, power, binary = scaled.groups()
        return Decimal(number) * Decimal(1024 if binary else 1000) ** (_POWERS.index(power.upper()) + 1)
    return Decimal(text.removesuffix("m")) / (1000 if text.endswith("m") else 1)


class Growth:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._refusal = ""
        self._refused: tuple[str, float] = ("", 0.0)

    async def grow(self, claims: list[Object], size: str) -> list[Problem]:
        # Only a bound claim can be resized.
        bound = [claim for claim in claims if claim["status"].get("phase") == "Bound"]
        small = [claim for claim in bound if quantity(_requested(claim)) < quantity(size)]
        refused_size, refused_at = self._refused
        if not small:
            self._refusal = ""
        elif size != refused_size or time.monotonic() - refused_at > RETRY_INTERVAL or not self._refusal:
            self._refusal = await self._request(small, size)
            self._refused = (size, time.monotonic())
        cause = self._refusal or next(filter(None, map(_resize_error, bound)), "")
        return [Problem("VolumeCannotGrow", cause)] if cause else []

    async def _request(self, claims: list[Object], size: str) -> str:
        for claim in claims:
            change = {"spec": {"resources": {"requests": {"storage": size}}}}
            try:
                await self._inventory.writing(kinds.CLAIM).patch(claim, change)
            except ApiError as error:
                if error.status not in (HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY):
                    raise
                return f"{claim['metadata']['name']} cannot grow to {size}: {error}"
        return ""


def _requested(claim: Object) -> str:
    return str(claim["spec"]["resources"]["requests"]["storage"])


def _resize_error(claim: Object) -> str:
    for condition in claim["status"].get("conditions", []):
        if condition["type"] in _RESIZE_ERRORS:
            return f"{claim['metadata']['name']}: {condition.get('message', condition['type'])}"
    return ""
