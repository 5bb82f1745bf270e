"""Where dictionaries are kept: the store, those in memory, and their Gram matrices."""
