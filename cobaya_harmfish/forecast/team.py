"""Sharing a list of jobs among processes."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from ..errors import InputError

log = logging.getLogger("harmfish")


class Team:
    """The processes that share a forecast. This is a team of one."""

    rank, size = 0, 1

    @property
    def mine(self) -> slice:
        """This process's share of any list of jobs."""
        return slice(self.rank, None, self.size)

    def broadcast(self, value: Any, root: int) -> Any:
        """The `value` that the process `root` has."""
        return value

    def gather(self, value: Any) -> list[Any]:
        """Every process's `value`."""
        return [self.broadcast(value, root) for root in range(self.size)]

    def scatter(self, values: Sequence[Any] | None, root: int) -> Any:
        """This process's item of the `values` that the process `root` has."""
        return self.broadcast(values, root)[self.rank]

    def share(
        self, jobs: list[tuple], title: str, portion: Callable[[Any, slice], Any] | None = None
    ) -> dict[tuple, Any]:
        """Run every job on some process, and give all of them all the results.

        With `portion`, each gets only that of its own share. Results are then handed out after
        every round of jobs, so that no process holds more than one of them whole.
        """
        results, count, total = {}, 0, len(jobs[self.mine])
        started = reported = time.monotonic()
        length = self.size if portion else max(len(jobs), 1)
        for batch in (jobs[i : i + length] for i in range(0, len(jobs), length)):
            done, failure = {}, None
            for job in batch[self.mine]:
                try:
                    done[job] = job[0](*job[1:])
                except Exception as error:  # whatever it is, the others must not wait for ever
                    failure = error
                    break
                count += 1
                if (now := time.monotonic()) > reported + 3 or count == total:
                    reported = now
                    log.info(
                        "%s: %d of %d (%s), %.0f s", title, count, total, job[1], now - started
                    )
            self._stop_together(failure)
            for i, job in enumerate(batch):
                results[job[1:]] = self._hand_out(done.pop(job, None), i % self.size, portion)
        return results

    def _hand_out(self, value: Any, root: int, portion: Callable[[Any, slice], Any] | None) -> Any:
        if portion is None or self.size == 1:
            return self.broadcast(value, root)
        shares = (slice(rank, None, self.size) for rank in range(self.size))
        return self.scatter(
            [portion(value, s) for s in shares] if self.rank == root else None, root
        )

    def _stop_together(self, failure: Exception | None) -> None:
        worded = isinstance(failure, InputError)
        own = str(failure) if worded else f"Rank {self.rank} failed with {failure!r}."
        messages = self.gather(failure and own)
        if failure or any(messages):
            raise failure or InputError(next(filter(None, messages)))
