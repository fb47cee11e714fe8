"""A config to results on disk. `delivery.deliver` is the way in; each command has a `Task`."""
