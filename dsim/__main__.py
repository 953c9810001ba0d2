"""The `dsim` command."""

import os
import signal
import sys


def main() -> None:
    """Run the command line."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # until a run takes it over; no traceback
    # Runs use one BLAS thread anyway; saying so before numpy loads saves starting the others.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from dsim.backends.launcher import launcher
    from dsim.cli.app import app

    if (started_by := launcher()) and started_by.rank:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115  (only rank 0 prints)
    app(prog_name="dsim")


if __name__ == "__main__":
    main()
