"""The program. It listens for Ctrl-C before it imports the commands, which takes a while."""

import atexit
import gc
import os
import sys

from vlcsim.base import interrupts


def main() -> None:
    # The imports create many objects. Scanning them for garbage would take a second, and another
    # second at the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # While matplotlib draws, other threads would wait 5 ms for Python's lock after each NumPy call.
    sys.setswitchinterval(2e-4)
    try:
        interrupts.listen()
        try:
            from vlcsim import cli
            from vlcsim.base.parallel import BLAS_THREAD_COUNTS
        finally:
            interrupts.raise_if_received()
        # More threads would compete with ours, and make the order of a sum depend on the machine.
        for name in BLAS_THREAD_COUNTS:
            os.environ.setdefault(name, "1")
        cli.main()
    except KeyboardInterrupt:
        interrupts.stop_listening()
        print(interrupts.MESSAGE, file=sys.stderr)
        sys.exit(interrupts.EXIT_CODE)


if __name__ == "__main__":
    main()
