"""A mistake in the kernel must fail a test. Otherwise the compiler falls back, and the tests take hours."""

import logging

import pytest


def _fail_on_fallback(record):
    if "could not compile" in record.getMessage():
        pytest.fail(record.getMessage())
    return True


logging.getLogger("cdm_smc").addFilter(_fail_on_fallback)
