"""Other makers' servers, as processes on loopback."""

import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.servers import until


def free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


@contextmanager
def running(command, log, ready, env=None):
    """The process, once `ready()` is true. It runs in the folder of its `log`."""
    with (
        log.open("wb") as file,
        subprocess.Popen(command, env=env, cwd=log.parent, stdout=file, stderr=file) as process,
    ):
        try:
            until(lambda: process.poll() is not None or ready(), 180)
            assert process.poll() is None, log.read_text()[-4000:]
            yield process
        finally:
            process.kill()
