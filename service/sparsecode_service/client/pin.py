"""Keeps all requests of one job on one dictionary, while an alias may move."""

from __future__ import annotations

from sparsecode_service.client.errors import ClientError
from sparsecode_service.wire.ids import alias_in, check_reference

# Seconds before each new start. Together they outlast the five for which a replica may still
# follow an alias to its old dictionary.
_RESTART_WAITS = (0, 0.25, 0.5, 1, 2, 4)


class Pin:
    """`target` is what to ask for: the user's id or alias, until an answer has given an id."""

    def __init__(self, reference: str) -> None:
        self.reference = self.target = check_reference(reference)
        self.alias = alias_in(reference)
        self.digest: str | None = None
        self._waits = iter(_RESTART_WAITS if self.alias else ())

    def set(self, dict_id: str, digest: str | None) -> None:
        self.target, self.digest = dict_id, digest

    def restart(self, error: ClientError) -> float:
        """Seconds to wait before the job starts again, if an alias's dictionary was deleted.

        Any other error is raised.
        """
        is_gone = self.digest and error.code in ("not_found", "digest_mismatch")
        if not is_gone or (wait := next(self._waits, None)) is None:
            raise error
        self.set(self.reference, None)
        return wait
