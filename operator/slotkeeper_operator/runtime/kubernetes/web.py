"""The operator's HTTP port: health, metrics, and each cluster's status with live figures."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from slotkeeper_operator.runtime.kubernetes.fleet import Fleet


async def serve(fleet: Fleet, port: int) -> web.AppRunner:
    async def health(_: web.Request) -> web.Response:
        if complaint := fleet.health.complaint:
            raise web.HTTPServiceUnavailable(text=f"{complaint}\n")
        return web.Response(text="ok\n")

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def status(request: web.Request) -> web.Response:
        found = fleet.statuses().get((request.match_info["namespace"], request.match_info["name"]))
        if found is None:
            raise web.HTTPNotFound
        return web.json_response(text=found.model_dump_json(exclude_none=True))

    application = web.Application()
    application.router.add_get("/healthz", health)
    application.router.add_get("/metrics", metrics)
    application.router.add_get("/clusters/{namespace}/{name}", status)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.TCPSite(runner, port=port).start()
    return runner
