"""From an accepted request to its codes: admission, the queue, and the workers."""
