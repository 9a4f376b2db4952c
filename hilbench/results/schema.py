"""The released path of `hilbench.results.store.schema`, which the manual named."""

from hilbench.results.store.schema import *  # noqa: F403
