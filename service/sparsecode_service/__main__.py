"""The first code to run. It must import nothing that takes time."""

import os
import signal


def main() -> None:
    if os.getpid() == 1:
        # A container's first process gets no signal that it has no handler for, so a SIGTERM during
        # the imports would be lost. The server replaces this handler once it has work to finish.
        signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
    from sparsecode_service import cli

    cli.main()


if __name__ == "__main__":
    main()
