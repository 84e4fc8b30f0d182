"""Refusing a site's day, for what knows only the paper's model."""

from collections.abc import Iterator
from contextlib import contextmanager

from v2g_env.model.site.table import SiteRefusedError, refuse_site


@contextmanager
def refusal_worded(who: str, fix: str) -> Iterator[None]:
    """If ``V2GStation-v0`` refuses a site within this block, give the caller's own cause and advice instead."""
    try:
        yield
    except SiteRefusedError as error:
        refuse_site(error.day, who, fix)
