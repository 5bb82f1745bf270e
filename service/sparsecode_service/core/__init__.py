"""The service without its transports: registry, store, batcher, workers, errors and metrics."""
