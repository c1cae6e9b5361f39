"""Work that a worker claims: its row, attempts, heartbeat and queue. The apps supply the work itself."""
