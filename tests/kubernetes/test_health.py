"""A watch cannot be made to hang on a real API server, so the lists here are given."""

import asyncio
from types import SimpleNamespace

from slotkeeper_operator.runtime.kubernetes import health
from slotkeeper_operator.runtime.kubernetes.api import ApiError


def cluster(generation):
    return {"metadata": {"uid": "one", "generation": generation}}


def test_the_operator_is_unhealthy_while_lists_show_an_edit_that_the_watch_has_not_told_of(monkeypatch):
    answers = [[cluster(1)], [cluster(2)], [cluster(3)], ApiError(None, "away")]

    async def select():
        if isinstance(answer := answers.pop(0), ApiError):
            raise answer
        return answer

    def examine():
        asyncio.run(subject.examine())
        return subject.complaint

    monkeypatch.setattr(health, "WATCH_PATIENCE", -1)
    subject = health.Health(SimpleNamespace(select=select))
    subject.heard_of(cluster(1))
    assert examine() == ""
    assert "silent" in examine()
    subject.heard_of(cluster(2))
    assert subject.complaint == ""
    assert "silent" in examine()
    assert examine() == "", "no restart mends an outage"
