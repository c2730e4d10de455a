"""The user that pods run as. OpenShift gives each namespace a range of IDs, and refuses all others."""

import re
import time
from http import HTTPStatus

from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import ApiError
from slotkeeper_operator.runtime.kubernetes.inventory import TRUSTED_FOR, Inventory
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.pod import Account

USER_RANGE = "openshift.io/sa.scc.uid-range"
GROUP_RANGE = "openshift.io/sa.scc.supplemental-groups"


def account_in(namespace: Object | None) -> Account:
    """A range is written FIRST/COUNT or FIRST-LAST."""
    user, group = (
        re.match(r"\d+", names.annotation(namespace, key) or "") for key in (USER_RANGE, GROUP_RANGE)
    )
    return Account(int(user[0]), int((group or user)[0])) if user else Account()


class Tenancy:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._account = Account()
        self._read_at = float("-inf")

    async def account(self) -> Account:
        if time.monotonic() - self._read_at > TRUSTED_FOR:
            try:
                self._account = account_in(
                    await self._inventory.api.of(kinds.NAMESPACE).get(self._inventory.namespace)
                )
            except ApiError as error:
                if error.status != HTTPStatus.FORBIDDEN:
                    raise
            self._read_at = time.monotonic()
        return self._account
