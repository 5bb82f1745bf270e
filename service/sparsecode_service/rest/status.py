"""The routes for probes, Prometheus and operators."""

from __future__ import annotations

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from sparsecode_service.rest import openapi
from sparsecode_service.rest.context import Context

router = APIRouter(tags=["status"])


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """Liveness. It does not depend on the queue or the store."""
    return {"status": "alive"}


@router.get("/readyz")
async def readyz(context: Context) -> dict[str, str]:
    """Readiness: whether to send this replica traffic."""
    context.service.check_ready()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(context: Context) -> Response:
    """Metrics, in Prometheus's text format."""
    return Response(
        context.service.export_metrics(), media_type="text/plain; version=0.0.4; charset=utf-8"
    )


@router.get("/info", response_model=None, responses={200: openapi.INFO})
async def info(context: Context) -> dict[str, Any]:
    """The version, device, instruction set and limits."""
    return context.service.info(context)
