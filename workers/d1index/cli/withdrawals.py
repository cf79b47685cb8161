"""The step by which `reindex` and `audit --repair` keep withdrawn objects out of a fresh core."""

import logging

from d1index.indexing.pipeline import Pipeline
from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.settings.groups import BrokerSettings


def restore_withdrawals(broker: BrokerSettings, pipeline: Pipeline) -> None:
    """Tell the index which objects are withdrawn, from the parked deletes. An outage is only a warning.

    Raises:
        SettingsError: The broker refuses our login.
    """
    from d1index.broker import parked  # pika is slow to import.

    try:
        parked.restore_withdrawals(broker, pipeline.restore_withdrawals)
    except Unavailable as error:
        advice = "A fresh core shows withdrawn objects until a worker uses it."
        log(logging.WARNING, "withdrawals_not_checked", cause=error, advice=advice)
