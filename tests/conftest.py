import signal

import biofilm_abm.model  # noqa: F401
from biofilm_abm.compiled.build import compile_all


def pytest_configure(config):
    """Compile once, before the workers of pytest-xdist start, or each of them would."""
    if not hasattr(config, "workerinput"):
        compile_all()
        # A shell's background job ignores Ctrl-C, and so would the processes that tests stop with it.
        signal.signal(signal.SIGINT, signal.default_int_handler)
