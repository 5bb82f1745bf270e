"""A dictionary small enough to type signals for: four spikes and four square waves."""

from __future__ import annotations

import json

ID = "example"
MATRIX = [
    [1, 0, 0, 0, 1, 1, 1, 1],
    [0, 1, 0, 0, 1, 1, -1, -1],
    [0, 0, 1, 0, 1, -1, -1, 1],
    [0, 0, 0, 1, 1, -1, 1, -1],
]
REQUEST = {"signals": [[5, 5, 8, 5]], "n_nonzero_coefs": 2}
CODES = {"indices": [[4, 2]], "coefficients": [[5, 3]]}


def curl_line(url: str) -> str:
    return f"curl {url}/encode/{ID} -d '{json.dumps(REQUEST)}'"
