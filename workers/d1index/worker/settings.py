"""This module declares the worker's own settings."""

from dataclasses import dataclass
from pathlib import Path

from d1index.broker.topology import DELAY_LIMITS
from d1index.settings.config import positive_seconds, seconds, setting, whole_number
from d1index.settings.properties import Properties


def _delays(text: str) -> tuple[float, ...]:
    delays = () if text.lower() == "none" else tuple(seconds(part) for part in text.split(","))
    if any(delay > DELAY_LIMITS[-1] for delay in delays):
        raise ValueError(f"expected seconds with commas between them, each at most {DELAY_LIMITS[-1]}")
    return delays


def _working_directory_on_kubernetes(properties: Properties) -> str | None:
    return "." if properties.variable("KUBERNETES_SERVICE_HOST") else None


@dataclass(frozen=True)
class WorkerSettings:
    """The worker."""

    lanes: int = setting(
        2, "Batches that run at once; bulk work leaves one of them free", parse=whole_number(1, 32)
    )
    batch_size: int = setting(500, "The most tasks in a batch", parse=whole_number(1, 1000))
    batch_seconds: float = setting(0.25, "How long a batch should take", parse=positive_seconds)
    retry_delays: tuple[float, ...] = setting(
        (2, 10, 60, 300), "Seconds before each retry of a failed task, or none", parse=_delays
    )
    delete_delays: tuple[float, ...] = setting(
        (1, 4, 15, 40),
        "Seconds before each new check of a deleted pid whose files are still there",
        parse=_delays,
    )
    stall_timeout: float = setting(
        15.0,
        "Seconds after which a batch or check that has not returned means not ready",
        parse=positive_seconds,
    )
    task_timeout: float = setting(
        1500.0, "Seconds after which a task is taken to hang, and the worker exits", parse=positive_seconds
    )
    http_port: int | None = setting(
        None, "Serve /healthz, /readyz and /metrics on this port", parse=whole_number(0, 65535)
    )
    http_host: str = setting("127.0.0.1", "The address to serve them on")
    probe_directory: Path | None = setting(
        None,
        "Where to touch livenessprobe and readinessprobe; on Kubernetes, the working directory",
        parse=Path,
        inherited=_working_directory_on_kubernetes,
    )

    @property
    def prefetch(self) -> int:
        """A batch for each lane, and one in reserve."""
        return (self.lanes + 1) * self.batch_size
