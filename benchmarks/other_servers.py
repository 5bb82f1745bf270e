"""Servers to compare with: `python -m benchmarks.other_servers NAME --port N`."""

import sys


def bare():
    """A FastAPI route that only reads the body, on the same HTTP server as ours."""
    import uvicorn
    from fastapi import FastAPI, Request, Response

    app = FastAPI()

    @app.post("/inference")
    async def read(request: Request):
        await request.body()
        return Response(b"")

    uvicorn.run(app, port=int(sys.argv[-1]), loop="uvloop", http="httptools", log_level="error")


def asgi():
    """The least that the same HTTP server can do."""
    import uvicorn

    async def app(scope, receive, send):
        await receive()
        await send(
            {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"0")]}
        )
        await send({"type": "http.response.body"})

    options = {"loop": "uvloop", "http": "httptools", "lifespan": "off", "log_level": "error"}
    uvicorn.run(app, port=int(sys.argv[-1]), **options)


def mosec():
    import mosec

    from benchmarks.mosec_worker import Spams

    server = mosec.Server()
    server.append_worker(Spams, num=1, max_batch_size=64, max_wait_time=1)
    server.run()


if __name__ == "__main__":
    {"asgi": asgi, "bare": bare, "mosec": mosec}[sys.argv.pop(1)]()
