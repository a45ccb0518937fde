"""Saying that a wait has begun."""

import logging
import os


def announce(message: str) -> None:
    """As a warning, which reaches standard error even where logging is not set up."""
    if os.environ.get("CORA_PROGRESS") != "0":
        logging.getLogger("cora_gym").warning(message)
