"""What the commands share: jobs, batches and blocks of cells. `delivery.deliver` is the way in."""
