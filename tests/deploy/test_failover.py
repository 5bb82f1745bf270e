"""Behind Envoy, clients that never retry do not notice a replica stop or die."""

from collections import Counter
from contextlib import ExitStack

from sparsecode_service.client import Client
from tests.deploy.clients import MATRIX, TRANSPORTS, Load
from tests.deploy.envoy import Envoy, ports
from tests.deploy.tools import tool
from tests.servers import Server, until


def served(server, transport):
    return server.metric("requests_total", transport=transport, operation="encode")


def test_rolling_restart_and_kill(tmp_path, request):
    tool("envoy")
    long = request.config.getoption("long")
    rollouts, kills, rounds = (2, 20, 100) if long else (1, 1, 30)
    settings = {"threads": 1} if long else {"threads": 1, "drain_seconds": 2}

    with ExitStack() as stack:
        replicas = [stack.enter_context(Server(tmp_path, **settings)) for _ in range(2)]
        http, grpc = zip(*map(ports, replicas), strict=True)
        envoy = stack.enter_context(Envoy(tmp_path, http=http, grpc=grpc))
        with Client(envoy.url, retries=0) as client:
            client.register("shared", MATRIX)
        load = Load(envoy)

        def replace(i):
            until(lambda: not {http[i], grpc[i]} & envoy.healthy())
            new = Server(tmp_path, port=http[i], grpc_port=grpc[i], **settings)
            replicas[i] = stack.enter_context(new)
            until(lambda: envoy.healthy() == {*http, *grpc})
            until(lambda: all(served(new, transport) for transport in TRANSPORTS))
            load.advance(rounds)

        def retries():
            return Counter({name: envoy.count(name, "upstream_rq_retry") for name in TRANSPORTS})

        with load:
            load.advance(rounds)
            for i in [0, 1] * rollouts:
                replicas[i].process.terminate()
                assert replicas[i].process.wait(60) == 0
                replace(i)
            in_restarts = retries()
            for kill in range(kills):
                replicas[kill % 2].process.kill()
                replace(kill % 2)
        in_kills = retries() - in_restarts

    counts = load.counts()
    print(f"\n{2 * rollouts} restarts, {kills} kills: {counts.total()} right answers,", end=" ")
    print(f"{len(load.failed)} failed, {len(load.wrong)} wrong")
    for name in TRANSPORTS:
        done = ", ".join(f"{counts[name, op]} {op}" for op in ("encode", "decode", "register"))
        print(f"{name}: {done}; retried {in_restarts[name]} in restarts, {in_kills[name]} in kills")
    assert not load.failed
    assert not load.wrong
    assert all(in_kills[name] for name in TRANSPORTS), "no request met a dead replica"
