"""How commands talk: messages on standard error, and failures as one message with an exit code."""

import _thread
import functools
import io
import logging
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import click

from experiments.errors import InputError, InputWarning, RunError
from experiments.output.escaping import for_terminal
from experiments.pool import collect_rarely

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
log = logging.getLogger("ofdma_sim")


class _AboveProgressBar(logging.Handler):
    """Writes log messages to standard error, without breaking up a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        message = for_terminal(record.getMessage())  # it may hold names from the user's files
        tqdm.write(f"warning: {message}" if record.levelno >= logging.WARNING else message, file=sys.stderr)
        sys.stderr.flush()


def _repeat_lost_interrupt(unraisable: Any) -> None:
    """Python drops a Ctrl-C that lands in a finaliser or in a callback from C."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


@functools.cache
def _set_up() -> None:
    collect_rarely()
    sys.unraisablehook = _repeat_lost_interrupt
    log.addHandler(_AboveProgressBar())
    log.setLevel(logging.INFO)
    log.propagate = False
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console cannot show every name
            stream.reconfigure(errors="backslashreplace")


def _fail(message: object, code: int) -> NoReturn:
    click.echo(f"error: {message}", err=True)
    sys.exit(code)


def reporting_failures(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            _set_up()
            try:
                from allocators.backend import COMPILATION
                from simulator import AllocatorError
            except ImportError as error:  # such as with NUMBA_DISABLE_JIT set
                _fail(error, FAILED)

            COMPILATION.announce = log.info
            try:
                with warnings.catch_warnings():
                    show_others = warnings.showwarning

                    def show(message: Any, category: Any, *rest: Any) -> None:
                        if category is InputWarning:
                            log.warning(message)
                        else:
                            show_others(message, category, *rest)

                    warnings.showwarning = show  # type: ignore[assignment]
                    command(**arguments)
            except InputError as error:
                _fail(error, BAD_INPUT)
            except BrokenPipeError:
                raise  # click ends quietly
            except (RunError, AllocatorError, OSError) as error:
                _fail(error, FAILED)
            except MemoryError:
                _fail("out of memory; finished work is kept", FAILED)
        except KeyboardInterrupt:
            _fail("interrupted. Finished work is kept: the same command continues.", INTERRUPTED)

    return guarded
