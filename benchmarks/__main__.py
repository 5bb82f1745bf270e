"""Runs the benchmarks and prints their tables. docs/performance.md gives the method."""

import argparse
from contextlib import closing

from benchmarks import (
    drop_in,
    learning,
    library,
    other_algorithms,
    overload,
    pictures,
    plot,
    pursuits,
    registration,
    server,
    sweep,
)
from benchmarks.runner import Runner
from sparsecode import native

PARTS = {
    "peers": library.against_peers,
    "avx2": library.against_peers,
    "scaling": library.scaling,
    "no-gram": library.without_gram,
    "server": server.through_the_server,
    "overload": overload.under_overload,
    "registration": registration.registration,
    "gpu": library.on_a_gpu,
    "pursuits": pursuits.other_pursuits,
    "algorithms": other_algorithms.other_algorithms,
    "learning": learning.learning,
    "denoising": pictures.denoising,
    "inpainting": pictures.inpainting,
    "drop-in": drop_in.the_drop_in,
    "ablation": library.ablation,
    "sweep": sweep.sweep,
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--plot", metavar="PNG", help="where to draw the results of 'peers'")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in arguments.parts or PARTS:
        if name == "avx2" and native.instruction_set() != "avx512":
            print("\nThere is no AVX-512 here to switch off, so 'avx2' would repeat 'peers'.")
            continue
        with closing(Runner("avx2" if name == "avx2" else None)) as runner:
            results = PARTS[name](runner)
        if name == "peers" and arguments.plot:
            plot.draw(results, arguments.plot)


if __name__ == "__main__":
    main()
