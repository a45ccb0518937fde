"""Saying that a wait has begun."""

import logging
import os


def progress_is_wanted() -> bool:
    return os.environ.get("CORA_PROGRESS") != "0"


def announce(message: str) -> None:
    """As a warning, which reaches standard error even where logging is not set up."""
    if progress_is_wanted():
        logging.getLogger("cora_gym").warning(message)
