"""What the commands share: jobs, batches, blocks and the cluster. `delivery.deliver` is the way in."""
