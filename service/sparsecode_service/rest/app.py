"""Puts the routes together behind the gateway."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import NoReturn

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from sparsecode import __version__
from sparsecode_service.errors import Invalid, NotFound, WrongMethod
from sparsecode_service.rest import aliases, coding, dictionaries, openapi, page, status
from sparsecode_service.rest.gateway import Api, Gateway, open_paths, refusal
from sparsecode_service.service import Service

_ROUTERS = (dictionaries.router, aliases.router, coding.router, status.router, page.router)


def create_app(service: Service, *apis: Api) -> Gateway:
    routers = (*_ROUTERS, *(api.router for api in apis))
    routes = FastAPI(
        title="sparsecode",
        summary="Exact sparse coding. Register a dictionary, then encode signals.",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=openapi.PROBLEMS,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            HTTPException: partial(_no_such_route, routers, apis),
            RequestValidationError: _bad_parameter,
            Exception: _reraise,
        },
    )
    for router in routers:
        routes.include_router(router)
    describe = routes.openapi
    routes.openapi = cache(lambda: openapi.complete(describe(), open_paths(apis)))  # type: ignore[method-assign]
    return Gateway(service, routes, apis)


async def _no_such_route(
    routers: Sequence[APIRouter], apis: Sequence[Api], request: Request, error: HTTPException
) -> Response:
    if error.status_code != 405:
        raise NotFound("there is no such route; /docs lists them")
    matching = [
        route
        for router in routers
        for route in router.routes
        if route.matches(request.scope)[0] != Match.NONE
    ]
    methods = {method for route in matching for method in getattr(route, "methods", ())}
    allowed = ", ".join(sorted(methods)) or "GET"
    reply = refusal(WrongMethod(f"this route takes {allowed}"), request.scope, apis)
    reply.headers["allow"] = allowed
    return reply


async def _bad_parameter(request: Request, error: RequestValidationError) -> NoReturn:
    first = error.errors()[0]
    raise Invalid(f"{first['loc'][-1]}: {first['msg']}")


async def _reraise(request: Request, error: Exception) -> NoReturn:
    raise error
