"""The `dsim` command."""

import os
import signal


def main() -> None:
    """Run the command line."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # until a run takes it over; no traceback
    # Runs use one BLAS thread anyway; saying so before numpy loads saves starting the others.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from dsim.cli.app import app

    app(prog_name="dsim")


if __name__ == "__main__":
    main()
